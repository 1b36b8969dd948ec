//! A real Prometheus.

use std::path::Path;
use std::process::Command;

use super::Port;
use super::process::Process;

pub struct Prometheus {
    pub port: Port,
    _process: Process,
}

impl Prometheus {
    /// With the `prometheus.yml` and any `data` in `folder`.
    pub async fn start(folder: &Path) -> Self {
        let mut command = Command::new("prometheus");
        command.current_dir(folder).args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--web.listen-address=127.0.0.1:0",
        ]);
        let process = Process::spawn(command);
        process.line_with("Server is ready").await;
        let listening = process.line_with("Listening on").await;
        let port =
            Port::new(listening.split(' ').find_map(|word| word.strip_prefix("address=")).unwrap());
        Self { port, _process: process }
    }
}
