//! Streams a CSV or NDJSON response to the client through its row filter.

use http::{Method, Response};
use pingora::protocols::http::HttpTask;

use super::decompress::{Decompressor, Output};
use super::{ResponseFilter, charset, unfilterable};
use crate::proxy::authorize::recheck::AccessRecheck;
use crate::proxy::context::RequestContext;
use crate::proxy::downstream::Downstream;
use crate::proxy::errors::Failure;
use crate::proxy::upstream::Event;
use crate::proxy::upstream::forward::UpstreamResponse;
use crate::rewrite::{ExportFilter, ExportFormat};

/// How much is filtered before other requests on this thread get a turn.
const PIECE_BYTES: usize = 64 << 10;

impl RequestContext<'_> {
    /// The head waits for the first kept line, so that most faults are still a 502 with their
    /// cause. A later one cuts the response short, which clients report as an error.
    pub async fn send_export(
        &self,
        client: &mut Downstream,
        UpstreamResponse { mut call, mut head, body }: UpstreamResponse<'_>,
        filter: &ResponseFilter,
        format: ExportFormat,
        recheck: &mut AccessRecheck<'_>,
    ) -> Result<(), Failure> {
        let refuse = |cause: String| {
            let problem = unfilterable(&cause);
            let request_id = self.request_origin.request_id();
            tracing::warn!(request_id, cause = problem.detail, "an export was stopped");
            problem
        };
        let mut rows =
            ExportFilter::new(format, charset(&head.headers), &filter.rows).map_err(refuse)?;
        let mut decompressor = Decompressor::new(&head.headers);
        decompressor.feed(&body, call.is_done());
        filter.clean_head(&mut head);
        call.resume_rechecks();

        let mut unsent_head = Some(head);
        let mut piece = vec![0; PIECE_BYTES];
        let mut kept = Vec::new();
        loop {
            let needs_input = match decompressor.read(&mut piece).map_err(refuse)? {
                Output::End => break,
                Output::NeedsInput => true,
                Output::Bytes(count) => {
                    let plain = piece.get(..count).unwrap_or_default();
                    rows.push(plain, false, &mut kept).map_err(refuse)?;
                    tokio::task::yield_now().await;
                    false
                }
            };
            if kept.len() > PIECE_BYTES || needs_input && !kept.is_empty() {
                let mut tasks = Vec::new();
                if let Some(mut head) = unsent_head.take() {
                    self.frame_response(client, &mut head);
                    let is_all = client.head().method == Method::HEAD;
                    tasks.push(HttpTask::Header(Box::new(head.into()), is_all));
                    if is_all {
                        return self.writing(client.write(tasks)).await;
                    }
                }
                tasks.push(HttpTask::Body(Some(std::mem::take(&mut kept).into()), false));
                self.writing(client.write(tasks)).await?;
            }
            if needs_input {
                match call.next(client, recheck).await? {
                    Event::Data(bytes) => decompressor.feed(&bytes, call.is_done()),
                    Event::Start(_) | Event::Head | Event::End(_) => {
                        decompressor.feed(&[], call.is_done());
                    }
                }
            }
        }
        rows.push(&[], true, &mut kept).map_err(refuse)?;
        call.release().await;
        match unsent_head {
            Some(head) => self.send(client, Response::from_parts(head, kept.into())).await,
            None => {
                let rest = (!kept.is_empty()).then(|| kept.into());
                self.writing(client.write(vec![HttpTask::Body(rest, true)])).await
            }
        }
    }
}
