#![no_main]

libfuzzer_sys::fuzz_target!(
    // Rowgate catches the parser's overflows, and libFuzzer's hook would abort before it could. A
    // panic that is not caught still ends the run.
    init: drop(std::panic::take_hook()),
    |text: &str| rowgate_fuzz::promql(text)
);
