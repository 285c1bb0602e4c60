//! Literal durations: `"1h30m"`, or a number of seconds.

use std::time::Duration;

use quote::ToTokens;
use syn::{Expr, Lit, UnOp};

use crate::syntax::{error, peel_expr};

pub(super) const FORMS: &str = r#"write a duration such as "250ms", "30s", "1h30m" or "7d", a whole number of seconds, or a `Duration`"#;

/// Returns `None` for an expression that only the compiler can judge.
pub(super) fn literal(expr: &Expr) -> syn::Result<Option<Duration>> {
    let duration = match peel_expr(expr) {
        Expr::Lit(literal) => match &literal.lit {
            Lit::Str(text) if text.value().contains("::") => {
                Err("code does not go in a string".to_owned())
            }
            Lit::Str(text) => parse(&text.value()),
            Lit::Int(seconds) if matches!(seconds.suffix(), "" | "u32" | "u64" | "usize") => {
                let too_large =
                    |_| format!("`{seconds}` is no number of seconds that a `Duration` can hold");
                seconds.base10_parse().map(Duration::from_secs).map_err(too_large)
            }
            other => Err(format!("`{}` is not a duration", other.to_token_stream())),
        },
        Expr::Unary(unary) if matches!(unary.op, UnOp::Neg(_)) => {
            Err("a duration cannot be negative".to_owned())
        }
        sum if is_arithmetic(sum) => Err("only a lone number is taken for seconds".to_owned()),
        _ => return Ok(None),
    };
    duration.map(Some).or_else(|cause| error(expr, format!("{cause}; {FORMS}")))
}

fn is_arithmetic(expr: &Expr) -> bool {
    match peel_expr(expr) {
        Expr::Binary(it) => is_arithmetic(&it.left) && is_arithmetic(&it.right),
        other => matches!(other, Expr::Lit(_)),
    }
}

const SECOND: u128 = 1_000_000_000;

const UNITS: &[(&[&str], u128)] = &[
    (&["ns", "nanos", "nanosecond", "nanoseconds"], 1),
    (&["us", "µs", "micros", "microsecond", "microseconds"], 1_000),
    (&["ms", "millis", "millisecond", "milliseconds"], 1_000_000),
    (&["s", "sec", "secs", "second", "seconds"], SECOND),
    (&["m", "min", "mins", "minute", "minutes"], 60 * SECOND),
    (&["h", "hr", "hrs", "hour", "hours"], 3_600 * SECOND),
    (&["d", "day", "days"], 86_400 * SECOND),
    (&["w", "week", "weeks"], 604_800 * SECOND),
];

/// Not `humantime`, which panics on some overflows and reads `5M` as months.
fn parse(text: &str) -> Result<Duration, String> {
    let too_long = || format!("{text:?} does not fit a `Duration`");
    let (mut rest, mut nanos) = (text, 0u128);
    loop {
        let number = take(&mut rest, |it| it.is_ascii_digit() || it == '.');
        let unit = take(&mut rest, char::is_alphabetic);
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        if whole.len() + fraction.len() == 0 || fraction.contains('.') {
            return Err(format!("{text:?} is not a duration"));
        }
        let Some((_, scale)) = UNITS.iter().find(|it| it.0.contains(&unit)) else {
            return Err(match unit {
                "" => format!("`{number}` in {text:?} has no unit"),
                unit => format!("`{unit}` is not a unit of time"),
            });
        };
        let digits = format!("{whole}{fraction}").parse::<u128>().ok();
        let divisor = u32::try_from(fraction.len()).ok().and_then(|it| 10u128.checked_pow(it));
        let part = digits.and_then(|it| Some(it.checked_mul(*scale)?.div_ceil(divisor?)));
        nanos = part.and_then(|it| nanos.checked_add(it)).ok_or_else(too_long)?;
        if rest.trim().is_empty() {
            let seconds = u64::try_from(nanos / SECOND).map_err(|_| too_long())?;
            return Ok(Duration::new(seconds, (nanos % SECOND) as u32));
        }
    }
}

/// Takes the characters that `belong` from the front of `text`, after any spaces.
fn take<'a>(text: &mut &'a str, belong: fn(char) -> bool) -> &'a str {
    let start = text.trim_start();
    let (taken, rest) = start.split_at(start.find(|it| !belong(it)).unwrap_or(start.len()));
    *text = rest;
    taken
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings() {
        for (text, millis) in [
            ("250ms", 250),
            ("30s", 30_000),
            ("5m", 300_000),
            ("1h30m", 5_400_000),
            ("1h 30m", 5_400_000),
            ("1.5 hours", 5_400_000),
            ("2 minutes 1 second", 121_000),
            ("0.25s", 250),
            ("250 milliseconds", 250),
            (" 7d ", 604_800_000),
            ("1 week", 604_800_000),
            ("0s", 0),
        ] {
            assert_eq!(parse(text), Ok(Duration::from_millis(millis)), "{text}");
        }
        for text in ["", "5", "5x", "m", "-1s", "5M", "1..5s", "1 5s", "99999999999999999999s"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sums_of_parts_are_exact() {
        let units = [
            ("ns", 1),
            ("us", 1_000),
            ("ms", 1_000_000),
            ("s", 1_000_000_000),
            ("h", 3_600_000_000_000),
        ];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let (mut text, mut nanos) = (String::new(), 0u128);
            for _ in 0..random.usize(1..4) {
                let (count, (unit, scale)) =
                    (random.u64(..) >> random.u32(..64), units[random.usize(..units.len())]);
                text += &format!("{count}{unit}");
                nanos += u128::from(count) * scale;
            }
            match parse(&text) {
                Ok(duration) => assert_eq!(duration.as_nanos(), nanos, "{text}"),
                Err(_) => assert!(nanos > Duration::MAX.as_nanos(), "{text}"),
            }
        }
    }

    #[test]
    fn no_text_panics() {
        let pieces = [
            "18446744073709551615",
            "1000000000",
            "999999999",
            "1000",
            "0",
            "1",
            ".",
            "5",
            " ",
            "s",
            "ns",
            "ms",
            "µs",
            "h",
            "d",
            "years",
            "é",
            "-",
        ];
        let mut random = fastrand::Rng::with_seed(2);
        let mut text = || {
            (0..random.usize(..7)).map(|_| pieces[random.usize(..pieces.len())]).collect::<String>()
        };
        let accepted = (0..200_000).filter(|_| parse(&text()).is_ok()).count();
        assert!(accepted > 1_000);
        assert!(parse("18446744073709551615s 1000ms").is_err());
    }
}
