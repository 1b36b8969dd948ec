/// Faster than the system's at the many small allocations of a request. Its huge pages are off: they
/// cost a small gateway a third more memory, and bought no speed that could be measured.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    rowgate::run()
}
