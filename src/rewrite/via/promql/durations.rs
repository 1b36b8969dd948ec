//! Works out Prometheus 3's duration expressions, such as `[5m * 2]`, which promql-parser cannot read.

use promql_parser::util::parse_duration;

use super::unsupported;
use crate::policy::Denial;
use crate::rewrite::{Parameters, RewriteResult};

const MAX_DEPTH: usize = 32;
/// About 292 years, the most that Prometheus holds.
const MAX_SECONDS: f64 = 9.2e9;

/// What `step()` and `range()` are, in seconds. Both are 0 for an instant query.
#[derive(Clone, Copy, Default)]
pub struct Timing {
    step: f64,
    range: f64,
}

impl Timing {
    /// Both functions then fail.
    pub const UNKNOWN: Self = Self { step: f64::NAN, range: f64::NAN };

    pub fn bits(self) -> [u64; 2] {
        [self.step, self.range].map(f64::to_bits)
    }

    /// A parameter that cannot be read makes its function fail, if the query has it.
    pub fn of_range_query(parameters: &Parameters) -> Self {
        let seconds = |name: &str, other_form: fn(&str) -> Option<f64>| {
            let text = parameters.single(name).ok().flatten().unwrap_or_default();
            text.parse().ok().or_else(|| other_form(text)).unwrap_or(f64::NAN)
        };
        let instant =
            |text: &str| Some(text.parse::<jiff::Timestamp>().ok()?.as_duration().as_secs_f64());
        Self {
            step: seconds("step", literal),
            range: seconds("end", instant) - seconds("start", instant),
        }
    }
}

/// The query with a plain duration for each expression. It has no comments or raw strings any more.
pub fn worked_out(text: &str, timing: Timing) -> RewriteResult<String> {
    let mut reader = Reader { rest: text, timing, depth: 0 };
    let mut written = String::with_capacity(text.len());
    let mut is_in_range = false;
    while let Some(token) = reader.token() {
        written += token;
        is_in_range = token == "[" || is_in_range && token != "]";
        let is_offset = token.eq_ignore_ascii_case("offset");
        let starts_duration = match reader.rest.trim_start().trim_start_matches(['+', '-', ' ']) {
            after if is_offset && (Reader { rest: after, ..reader }).operand() == Some(0.0) => true,
            after if is_offset => {
                ["(", "step(", "range(", "min_of(", "max_of("].iter().any(|start| {
                    after.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start))
                })
            }
            after => is_in_range && ["[", ":"].contains(&token) && !after.starts_with(']'),
        };
        if !starts_duration {
            continue;
        }
        let start = reader.rest;
        let seconds = if is_offset { reader.signed(Reader::operand) } else { reader.sum() };
        let Some(seconds) = seconds.filter(|seconds| seconds.abs() < MAX_SECONDS) else {
            let near = start.trim().split([']', ':']).next().unwrap_or_default();
            return Err(unsupported(&format!(
                "The PromQL cannot be read: {:?} is no duration",
                Denial::quote(near)
            )));
        };
        let spelled = start.strip_suffix(reader.rest).unwrap_or_default();
        let milliseconds = (seconds * 1000.0) as i64;
        match literal(spelled.trim()) {
            _ if is_offset && milliseconds == 0 => written.truncate(written.len() - token.len()),
            Some(_) => written += spelled,
            None => written += &format!(" {milliseconds}ms "),
        }
    }
    Ok(written)
}

/// The seconds of a duration such as `1h30m`.
fn literal(word: &str) -> Option<f64> {
    let is_zero = word
        .strip_prefix('0')
        .is_some_and(|unit| ["ms", "s", "m", "h", "d", "w", "y"].contains(&unit));
    // Its arithmetic can overflow.
    let parsed = || std::panic::catch_unwind(|| parse_duration(word).ok()).ok().flatten();
    let has_unit = word.ends_with(char::is_alphabetic) && word.len() < 40;
    if is_zero { Some(0.0) } else { has_unit.then(parsed)?.map(|duration| duration.as_secs_f64()) }
}

struct Reader<'t> {
    rest: &'t str,
    timing: Timing,
    depth: usize,
}

impl<'t> Reader<'t> {
    /// The next string, word or character.
    fn token(&mut self) -> Option<&'t str> {
        let is_in_word = |sign: char| sign.is_alphanumeric() || "_.".contains(sign);
        let first = self.rest.chars().next()?;
        let end = match first {
            '"' | '\'' => {
                let mut is_escaped = true;
                let closes = |sign: char| {
                    let was_escaped = std::mem::replace(&mut is_escaped, false);
                    is_escaped = !was_escaped && sign == '\\';
                    !was_escaped && sign == first
                };
                self.rest.find(closes).map(|at| at + 1)
            }
            _ if is_in_word(first) => self.rest.find(|sign| !is_in_word(sign)),
            _ => Some(first.len_utf8()),
        };
        let token;
        (token, self.rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        Some(token)
    }

    fn take(&mut self, signs: &str) -> Option<char> {
        let mut after = self.rest.trim_start().chars();
        let sign = after.next().filter(|sign| signs.contains(*sign))?;
        self.rest = after.as_str();
        Some(sign)
    }

    fn sum(&mut self) -> Option<f64> {
        let mut value = self.product()?;
        while let Some(sign) = self.take("+-") {
            value += if sign == '+' { self.product()? } else { -self.product()? };
        }
        Some(value)
    }

    fn product(&mut self) -> Option<f64> {
        let mut value = self.signed(Self::power)?;
        while let Some(sign) = self.take("*/%") {
            let other = self.signed(Self::power)?;
            value = match sign {
                '*' => value * other,
                _ if other == 0.0 => return None,
                '/' => value / other,
                _ => value % other,
            };
        }
        Some(value)
    }

    fn signed(&mut self, read: fn(&mut Self) -> Option<f64>) -> Option<f64> {
        self.depth += 1;
        let value = match self.take("+-") {
            _ if self.depth > MAX_DEPTH => None,
            Some('-') => self.signed(read).map(|value| -value),
            Some(_) => self.signed(read),
            None => read(self),
        };
        self.depth -= 1;
        value
    }

    fn power(&mut self) -> Option<f64> {
        let base = self.operand()?;
        Some(if self.take("^").is_some() { base.powf(self.signed(Self::power)?) } else { base })
    }

    fn operand(&mut self) -> Option<f64> {
        self.rest = self.rest.trim_start();
        let word = if self.rest.starts_with('(') { "" } else { self.token()? };
        if self.take("(").is_none() {
            let hexadecimal =
                || Some(u32::from_str_radix(word.strip_prefix("0x")?, 16).ok()?.into());
            return literal(word)
                .or_else(|| word.replace('_', "").parse().ok())
                .or_else(hexadecimal);
        }
        let word = word.to_ascii_lowercase();
        let value = match word.as_str() {
            "" => self.sum()?,
            "step" => self.timing.step,
            "range" => self.timing.range,
            "min_of" | "max_of" => {
                let (one, _, other) = (self.sum()?, self.take(",")?, self.sum()?);
                if word == "min_of" { one.min(other) } else { one.max(other) }
            }
            _ => return None,
        };
        self.take(")").filter(|_| !value.is_nan()).map(|_| value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expression_becomes_the_duration_that_it_stands_for() {
        for (text, expected) in [
            (r#"a{b="[1+1]\"[",offset="1"}[1h30m:] offset 5m"#, None),
            ("a[5m * 2]", Some("a[ 600000ms ]")),
            ("a[(5+2) * 1m:2 ^ 3 ^ 0]", Some("a[ 420000ms : 2000ms ]")),
            ("a[4h % 3h - 30m / 2]", Some("a[ 2700000ms ]")),
            ("a[max_of(STEP(), 5s):range()]", Some("a[ 15000ms : 600000ms ]")),
            ("a offset -(1h / 2) * 2", Some("a offset -1800000ms  * 2")),
            ("a offset (1m - 60)", Some("a ")),
            ("a offset 0s", Some("a ")),
        ] {
            let timing = Timing { step: 15.0, range: 600.0 };
            assert_eq!(worked_out(text, timing).unwrap(), expected.unwrap_or(text));
        }
        for text in ["a[1m / 0]", "a[b]", "a[9e99]", &format!("a[{}1]", "-".repeat(99))] {
            assert!(worked_out(text, Timing::default()).is_err(), "{text}");
        }
    }
}
