"""Reads an export with OpenTelemetry's own message types, which refuse an unknown field.

usage: read_otlp.py JSON
"""

import base64
import json
import sys

from google.protobuf import json_format
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest


def summary(span):
    assert span.kind == span.SPAN_KIND_SERVER and 0 < span.start_time_unix_nano < span.end_time_unix_nano
    values = {it.key: it.value for it in span.attributes}
    return {
        "name": span.name,
        # OTLP writes ids in hex, which the plain protobuf reader has taken for base64.
        "ids": [base64.b64encode(it).decode() for it in (span.trace_id, span.parent_span_id, span.span_id)],
        "status": values["http.response.status_code"].int_value,
        "decision": values["rowgate.decision"].string_value,
    }


export = json_format.Parse(sys.argv[1], ExportTraceServiceRequest())
print(json.dumps([summary(span) for span in export.resource_spans[0].scope_spans[0].spans]))
