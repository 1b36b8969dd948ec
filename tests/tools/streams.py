"""A WebSocket and a gRPC service, and their clients.

usage: streams.py serve
       streams.py call GATEWAY SIDE_PORT SCOPE_ID     with ADMIN_TOKEN, MANAGER_TOKEN and STRANGER_TOKEN set
"""

import http.client
import os
import queue
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect
from websockets.sync.server import serve

PATIENCE = 45
LARGE = bytes(range(256)) * 12_000


def run_services():
    def echo(socket):
        print(socket.request.path, flush=True)
        socket.send(socket.request.headers["x-rowgate-scope"])
        for message in socket:
            socket.send(message)

    def once(message, context):
        if message == b"fail":
            context.abort(grpc.StatusCode.NOT_FOUND, "no such row")
        context.set_trailing_metadata([("scope", dict(context.invocation_metadata())["x-rowgate-scope"])])
        return message

    methods = {
        "Once": grpc.unary_unary_rpc_method_handler(once),
        "Each": grpc.stream_stream_rpc_method_handler(lambda messages, _: messages),
    }
    server = grpc.server(ThreadPoolExecutor(8), [grpc.method_handlers_generic_handler("test.Echo", methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    with serve(echo, "127.0.0.1", 0, max_size=None) as sockets:
        print("ports", sockets.socket.getsockname()[1], port, flush=True)
        sockets.serve_forever()


def failure(kind, attempt):
    try:
        attempt()
    except kind as error:
        return error
    raise AssertionError(f"there was no {kind}")


def call(gateway, side, scope):
    admin, manager, stranger = ([("authorization", f"Bearer {os.environ[f'{it}_TOKEN']}")] for it in ["ADMIN", "MANAGER", "STRANGER"])

    def socket_to(path, headers):
        return connect(f"ws://{gateway}{path}", additional_headers=headers, proxy=None, max_size=None, compression=None)

    for path, headers, status in [("/feed", [], 401), ("/feed", stranger, 403), ("/commands", manager, 403), ("/filtered", manager, 400)]:
        assert failure(InvalidStatus, lambda path=path, headers=headers: socket_to(path, headers).__enter__()).response.status_code == status
    with socket_to("/feed", manager) as closing:
        assert '"region":["NA"]' in closing.recv(PATIENCE)
    assert closing.close_code == 1000

    channel = grpc.insecure_channel(gateway, options=[("grpc.enable_http_proxy", 0)])
    once, outgoing = channel.unary_unary("/test.Echo/Once"), queue.Queue()
    reply, finished = once.with_call(LARGE, metadata=manager, timeout=PATIENCE)
    assert reply == LARGE and '"region":["NA"]' in dict(finished.trailing_metadata())["scope"]
    for headers, code, words in [(manager, "NOT_FOUND", "no such row"), ([], "UNAUTHENTICATED", "token_missing"), (stranger, "PERMISSION_DENIED", "kpi_denied")]:
        error = failure(grpc.RpcError, lambda headers=headers: once(b"fail", metadata=headers, timeout=PATIENCE))
        assert error.code().name == code and words in error.details(), error
    each = channel.stream_stream("/test.Echo/Each")
    assert list(each(iter([b"a", b"b"]), metadata=manager, timeout=PATIENCE)) == [b"a", b"b"]

    replies = each(iter(outgoing.get, None), metadata=manager, timeout=PATIENCE)
    with socket_to("/feed", manager) as socket:
        socket.recv(PATIENCE)
        for message in [b"short", LARGE, b"short again"]:
            socket.send(message)
            outgoing.put(message)
            assert socket.recv(PATIENCE) == next(replies) == message

        connection = http.client.HTTPConnection(side)
        connection.request("DELETE", f"/api/scopes/{scope}", headers=dict(admin))
        assert connection.getresponse().status == 204
        failure(ConnectionClosedError, lambda: socket.recv(PATIENCE))
    assert failure(grpc.RpcError, lambda: next(replies)).code().name != "DEADLINE_EXCEEDED"
    outgoing.put(None)
    print("all passed")


if sys.argv[1] == "serve":
    run_services()
else:
    call(*sys.argv[2:])
