//! A child process whose output can be waited for.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::eventually;

const NO_FAST_PATH: &str = "ROWGATE_TEST_NO_FAST_PATH";

/// `./dev test` runs the tests of framing a second time without it.
pub fn has_fast_path() -> bool {
    std::env::var_os(NO_FAST_PATH).is_none()
}

pub fn rowgate() -> Command {
    rowgate_within(&[])
}

pub fn rowgate_within(wrapper: &[&str]) -> Command {
    let words = [wrapper, &[env!("CARGO_BIN_EXE_rowgate")]].concat();
    let mut command = Command::new(words[0]);
    command.args(&words[1..]).env_clear().current_dir(std::env::temp_dir());
    command.envs((!has_fast_path()).then_some((NO_FAST_PATH, "1")));
    command
}

/// Runs a command to its end: whether it succeeded, and all that it printed.
pub async fn finish(mut command: Command) -> (bool, String) {
    let output = tokio::task::spawn_blocking(move || command.output().unwrap()).await.unwrap();
    assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
    (
        output.status.success(),
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into(),
    )
}

/// Killed when dropped.
pub struct Process {
    child: Mutex<Child>,
    lines: Arc<Mutex<Vec<String>>>,
}

impl Process {
    pub fn spawn(mut command: Command) -> Self {
        let mut child = command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = Arc::new(Mutex::new(Vec::new()));
        let pipes: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        for pipe in pipes {
            let lines = lines.clone();
            std::thread::spawn(move || {
                BufReader::new(pipe)
                    .lines()
                    .map_while(Result::ok)
                    .for_each(|line| lines.lock().unwrap().push(line));
            });
        }
        Self { child: child.into(), lines }
    }

    pub fn output(&self) -> String {
        self.lines.lock().unwrap().join("\n")
    }

    pub async fn line_with(&self, text: &str) -> String {
        let probe = async || {
            assert_eq!(self.child.lock().unwrap().try_wait().unwrap(), None, "the process ended");
            self.lines.lock().unwrap().iter().find(|line| line.contains(text)).cloned()
        };
        eventually(&format!("the process prints {text}"), probe).await
    }

    pub fn id(&self) -> u32 {
        self.child.lock().unwrap().id()
    }

    /// The most memory that it has held.
    pub fn peak_bytes(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find_map(|it| it.strip_prefix("VmHWM:")).unwrap();
        line.trim_end_matches("kB").trim().parse::<u64>().unwrap() * 1024
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    /// Asks it to stop, and checks that it does so cleanly.
    pub async fn terminate(&self) {
        self.signal(Signal::SIGTERM);
        let status = self.end().await;
        assert!(status.success(), "{status}");
    }

    /// Also waits until its last line has been read.
    pub async fn end(&self) -> ExitStatus {
        let exited = async || self.child.lock().unwrap().try_wait().unwrap();
        let status = eventually("the process ends", exited).await;
        eventually("its output ends", async || (Arc::strong_count(&self.lines) == 1).then_some(()))
            .await;
        status
    }

    /// All that it printed, which may tell of a panic.
    pub async fn take_last_output(&self) -> String {
        self.end().await;
        std::mem::take(&mut *self.lines.lock().unwrap()).join("\n")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let child = self.child.get_mut().unwrap_or_else(|poisoned| poisoned.into_inner());
        _ = child.kill();
        _ = child.wait();
        let output = self.output();
        if std::thread::panicking() {
            let lines: Vec<&str> = output.lines().collect();
            println!(
                "--- the end of the process's output\n{}",
                lines[lines.len().saturating_sub(25)..].join("\n")
            );
        } else {
            assert!(!output.contains("panicked"), "{output}");
        }
    }
}
