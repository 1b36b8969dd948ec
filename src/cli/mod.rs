//! The commands.

mod database;
mod doctor;
mod policy;
mod schema;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};

use crate::config::{Config, fixed_sections};
use crate::server::{Gateway, Ports, stop_signal};
use crate::telemetry::logging;
use crate::util::clock;
use crate::{demo, dev};

/// For the side port and the database. Each proxy worker has a thread of its own besides.
const MAX_SIDE_THREADS: usize = 4;
const SIGXFSZ: i32 = 25;

#[derive(Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole system on loopback, with sample data and no set-up
    Demo(demo::Options),
    /// Write a first configuration and policy for one of your services
    Init(dev::init::Options),
    /// Run a configuration on loopback, with a stand-in for Entra
    Dev(dev::Options),
    /// Print a token that `dev` accepts
    Token(dev::token::Options),
    /// Run the gateway
    Serve(ConfigFile),
    /// Validate a configuration and its initial policy, offline
    Check(ConfigFile),
    /// Try Entra, Graph, the database and the upstreams, and say how to mend each failure
    Doctor(ConfigFile),
    /// Work with the policy as a file
    #[command(subcommand)]
    Policy(PolicyCommand),
    /// Work with the audit
    #[command(subcommand)]
    Audit(AuditCommand),
    /// Back the database up, or move it to PostgreSQL
    #[command(subcommand)]
    Database(DatabaseCommand),
    /// Print a database's tables, as the `schema` of a `sql` route
    Schema {
        /// postgres://USER@HOST/NAME, or sqlite://FILE
        database_url: String,
    },
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
enum DatabaseCommand {
    /// Save a consistent copy of the SQLite database, also while it is in use
    Backup {
        #[command(flatten)]
        file: ConfigFile,
        /// The file to create
        to: PathBuf,
    },
    /// Copy a SQLite database, whole, into the configuration's empty PostgreSQL database
    Copy {
        #[command(flatten)]
        file: ConfigFile,
        /// The SQLite file
        #[arg(long, value_name = "FILE")]
        from: PathBuf,
    },
}

#[derive(Subcommand)]
enum AuditCommand {
    /// Check that no audit entry was altered or removed
    Verify(ConfigFile),
}

#[derive(Subcommand)]
enum PolicyCommand {
    /// Write the stored policy to POLICY, or to standard output
    Export(PolicyFiles),
    /// Show what applying POLICY would change, and who would gain and lose what
    Diff(PolicyFiles),
    /// Create and update what POLICY names, and delete what only an earlier file made
    Apply(PolicyFiles),
}

#[derive(Args)]
struct PolicyFiles {
    #[command(flatten)]
    file: ConfigFile,
    /// The policy file [default for diff and apply: the configuration's initial one]
    policy: Option<PathBuf>,
}

#[derive(Args)]
struct ConfigFile {
    /// The configuration file
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
}

pub fn run() -> ExitCode {
    // Dependencies switch on two providers, so rustls cannot pick one by itself.
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let result = match Cli::parse().command {
        Command::Demo(options) => runtime(None).and_then(|it| it.block_on(demo::run(options))),
        Command::Init(options) => dev::init::run(&options).and_then(|text| print(text.as_bytes())),
        Command::Dev(options) => {
            runtime(None).and_then(|runtime| runtime.block_on(dev::run(options)))
        }
        Command::Token(options) => print_token(options),
        Command::Serve(file) => serve(&file.config),
        Command::Check(file) => check(&file.config),
        Command::Doctor(file) => diagnose(&file.config),
        Command::Policy(command) => manage_policy(&command),
        Command::Audit(AuditCommand::Verify(file)) => report(&file, database::verify_audit),
        Command::Database(DatabaseCommand::Backup { file, to }) => {
            report(&file, async |it| database::back_up(it, &to).await)
        }
        Command::Database(DatabaseCommand::Copy { file, from }) => {
            report(&file, async |it| database::copy(it, &from).await)
        }
        Command::Schema { database_url } => runtime(Some(1))
            .and_then(|runtime| runtime.block_on(schema::read(&database_url)))
            .and_then(|text| print(text.as_bytes())),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rowgate", &mut script);
            print(&script)
        }
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("rowgate: {}", describe(&error));
            ExitCode::FAILURE
        }
    }
}

fn serve(path: &Path) -> anyhow::Result<()> {
    let config = Config::load(path)?;
    config.require_real_tenant().map_err(anyhow::Error::msg)?;
    let fixed = fixed_sections(path);
    let _log = logging::start(config.log);
    let runtime = runtime(Some(config.server.threads.min(MAX_SIDE_THREADS)))?;
    let served = runtime.block_on(async {
        let mut stop = std::pin::pin!(stop_signal()?);
        let mut hangups = signal(SignalKind::hangup())?;
        // Past a limit on file sizes, a write then fails as on a full disk, and the process lives.
        let _heard = signal(SignalKind::from_raw(SIGXFSZ))?;
        let gateway = tokio::select! {
            started = async { Gateway::start(&config, Ports::bind(&config)?).await } => started?,
            () = &mut stop => return Ok(()),
        };
        let reloads = async {
            while hangups.recv().await.is_some() {
                gateway.reload(path, &config, &fixed).await;
            }
        };
        tokio::select! { () = stop => {}, () = reloads => {} }
        gateway.stop().await
    });
    // A name lookup or a long report that is still running must not hold up the exit.
    runtime.shutdown_background();
    served
}

fn check(path: &Path) -> anyhow::Result<()> {
    let (config, policy) = Config::load_with_policy(path)?;
    for warning in config.warnings(policy.as_ref()) {
        eprintln!("warning: {warning}");
    }
    if let Some((file, policy)) = config.initial_policy.as_ref().zip(policy.as_ref()) {
        for sentence in policy.ineffective_scopes(clock::now()) {
            eprintln!("warning: {}: {sentence}", file.display());
        }
    }
    println!("{} is valid. Routes: {}.", path.display(), config.routes.len());
    if let Some(policy) = policy {
        println!(
            "Its initial policy is valid. Tenants: {}, roles: {}, groups: {}, KPIs: {}, scopes: {}.",
            policy.tenants.len(),
            policy.roles.len(),
            policy.groups.len(),
            policy.kpis.len(),
            policy.scopes.len()
        );
    }
    Ok(())
}

fn diagnose(path: &Path) -> anyhow::Result<()> {
    let config = Config::load(path)?;
    config.require_real_tenant().map_err(anyhow::Error::msg)?;
    runtime(Some(1))?.block_on(doctor::run(&config))
}

fn print_token(options: dev::token::Options) -> anyhow::Result<()> {
    let token = runtime(Some(1))?.block_on(dev::token::make(options))?;
    print(format!("{token}\n").as_bytes())
}

fn manage_policy(command: &PolicyCommand) -> anyhow::Result<()> {
    let (PolicyCommand::Export(files) | PolicyCommand::Diff(files) | PolicyCommand::Apply(files)) =
        command;
    let file = files.policy.as_deref();
    report(&files.file, async |config| match command {
        PolicyCommand::Export(_) => policy::export(config, file).await,
        PolicyCommand::Diff(_) => policy::diff(config, file).await,
        PolicyCommand::Apply(_) => policy::apply(config, file).await,
    })
}

/// Prints what a command says of a configuration.
fn report(
    file: &ConfigFile,
    command: impl AsyncFnOnce(&Config) -> anyhow::Result<String>,
) -> anyhow::Result<()> {
    let config = Config::load(&file.config)?;
    print(runtime(Some(1))?.block_on(command(&config))?.as_bytes())
}

/// `print!` would panic if the reader has gone.
fn print(text: &[u8]) -> anyhow::Result<()> {
    Ok(std::io::Write::write_all(&mut std::io::stdout(), text)?)
}

fn runtime(threads: Option<usize>) -> anyhow::Result<Runtime> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    if let Some(threads) = threads {
        builder.worker_threads(threads);
    }
    Ok(builder.enable_all().build()?)
}

/// The chain of causes, without those that an outer message already quotes.
pub fn describe(error: &anyhow::Error) -> String {
    let causes = error.chain().skip(1).map(ToString::to_string);
    causes.fold(error.to_string(), |text, cause| {
        if text.contains(&cause) { text } else { format!("{text}: {cause}") }
    })
}
