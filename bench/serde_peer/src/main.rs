//! Prints the median milliseconds that serde_json takes to read a file's bytes into nothing.

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

const RUNS: usize = 21;

fn main() -> Result<(), Box<dyn Error>> {
    let bytes = std::fs::read(std::env::args().nth(1).ok_or("usage: serde-peer FILE")?)?;
    let mut times = Vec::new();
    for _ in 0..RUNS {
        let started = Instant::now();
        serde_json::from_slice::<serde::de::IgnoredAny>(black_box(&bytes))?;
        times.push(started.elapsed());
    }
    times.sort();
    println!("{}", times[RUNS / 2].as_secs_f64() * 1000.0);
    Ok(())
}
