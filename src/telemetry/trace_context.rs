//! W3C trace context: what a request's `traceparent` says, and what the upstream is told.

use http::{HeaderMap, HeaderName, HeaderValue};

pub static TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

const SAMPLED: u8 = 1;
/// Sampled, and "the id is random". The others must be passed on as zero.
const KNOWN_FLAGS: u8 = 3;

pub enum TraceContext {
    /// Without `[tracing]`, the caller's own, if it is valid. An invented one would be unsampled, and
    /// so switch off the upstream's tracing.
    Passed(Option<HeaderValue>),
    Own(Span),
}

#[derive(Debug, PartialEq)]
pub struct Span {
    pub trace_id: u128,
    pub id: u64,
    pub parent: Option<u64>,
    flags: u8,
}

impl TraceContext {
    /// `sample` is the share of new traces to record, if Rowgate records any.
    pub fn of(headers: &HeaderMap, sample: Option<f64>) -> Self {
        let mut values = headers.get_all(&TRACEPARENT).iter();
        let only = values.next().filter(|_| values.next().is_none());
        let caller = only.and_then(|value| Span::parse(value.to_str().ok()?));
        let Some(sample) = sample else { return Self::Passed(caller.and(only).cloned()) };
        let id = fastrand::u64(1..);
        Self::Own(match caller {
            Some(caller) => Span { id, parent: Some(caller.id), ..caller },
            None => {
                let flags = u8::from(fastrand::f64() < sample);
                Span { trace_id: fastrand::u128(1..), id, parent: None, flags }
            }
        })
    }

    /// Only then does the caller's `tracestate` belong to the trace.
    pub fn is_callers(&self) -> bool {
        matches!(self, Self::Passed(Some(_)) | Self::Own(Span { parent: Some(_), .. }))
    }

    pub fn header(&self) -> Option<HeaderValue> {
        match self {
            Self::Passed(value) => value.clone(),
            Self::Own(Span { trace_id, id, flags, .. }) => {
                format!("00-{trace_id:032x}-{id:016x}-{flags:02x}").try_into().ok()
            }
        }
    }

    pub fn sampled_span(&self) -> Option<&Span> {
        match self {
            Self::Own(span) if span.flags & SAMPLED != 0 => Some(span),
            _ => None,
        }
    }
}

impl Span {
    /// A later version may add fields.
    fn parse(header: &str) -> Option<Self> {
        let mut fields = header.split('-');
        let mut hex = |digits: usize| {
            let field = fields.next().filter(|field| field.len() == digits)?;
            let is_hex = field.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
            u128::from_str_radix(field, 16).ok().filter(|_| is_hex)
        };
        let (version, trace_id, id, flags) = (hex(2)?, hex(32)?, hex(16)? as u64, hex(2)? as u8);
        let is_known = version != 0xff && (version != 0 || fields.next().is_none());
        let span = Self { trace_id, id, parent: None, flags: flags & KNOWN_FLAGS };
        (is_known && trace_id != 0 && id != 0).then_some(span)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const IDS: &str = "0af7651916cd43dd8448eb211c80319c-00f067aa0ba902b7";

    #[test]
    fn only_the_forms_of_the_specification_are_read() {
        for valid in [format!("00-{IDS}-01"), format!("01-{IDS}-fd-more")] {
            let span = Span::parse(&valid).unwrap();
            assert_eq!((span.id, span.flags), (0xf067aa0ba902b7, SAMPLED));
        }
        for invalid in [
            format!("00-{IDS}-01-more"),
            format!("ff-{IDS}-01"),
            format!("00-{IDS}-1"),
            format!("00-{IDS}-+1"),
            format!("00-{}-01", IDS.to_uppercase()),
            format!("00-{:032}-00f067aa0ba902b7-01", 0),
            format!("00-0af7651916cd43dd8448eb211c80319c-{:016}-01", 0),
        ] {
            assert_eq!(Span::parse(&invalid), None, "{invalid}");
        }
    }
}
