//! Makes the web console from web-ui/, and lists its files for `src/rest/console.rs` to embed.
//!
//! npm and Vite run in a cache folder, never in the checkout, and each set of sources is built once.

use std::fs::{self, File};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, io};

/// What decides the installed packages, and what else decides the bundle.
const MANIFESTS: [&str; 2] = ["package.json", "package-lock.json"];
const SOURCES: [&str; 4] = ["index.html", "tsconfig.json", "vite.config.js", "src"];
const BUNDLES_KEPT: usize = 20;

/// Paths below some folder, with `/` between their parts, and the files' contents.
type Files = Vec<(String, Vec<u8>)>;

enum Failure {
    NoNode,
    Other(io::Error),
}

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-env-changed=STROP_BUILD_CONSOLE");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it"));
    let bundle = match env::var("STROP_BUILD_CONSOLE").unwrap_or_default().as_str() {
        "no" => Files::new(),
        "yes" => bundle(&out).map_err(|failure| io::Error::other(failure.explain()))?,
        "" | "auto" => bundle(&out).unwrap_or_else(|failure| {
            do_without(&failure, &out);
            Files::new()
        }),
        _ => {
            return Err(io::Error::other(
                "STROP_BUILD_CONSOLE must be auto, yes or no",
            ));
        }
    };

    write_files(&out.join("console"), &bundle)?;
    let entries: String = bundle
        .iter()
        .map(|(path, _)| {
            format!(r#"("/{path}", include_bytes!(concat!(env!("OUT_DIR"), "/console/{path}"))),"#)
        })
        .collect();
    fs::write(out.join("console.rs"), format!("&[{entries}]"))
}

fn bundle(out: &Path) -> Result<Files, Failure> {
    // The first is a link, which `cargo package` follows. Git on Windows does not make links.
    let web_ui = Path::new(if Path::new("web-ui").is_dir() {
        "web-ui"
    } else {
        "../web-ui"
    });
    for name in MANIFESTS.iter().chain(&SOURCES) {
        println!("cargo::rerun-if-changed={}", web_ui.join(name).display());
    }
    let inputs = (
        read_files(web_ui, &MANIFESTS)?,
        read_files(web_ui, &SOURCES)?,
    );

    let (cache, _lock) =
        lock(cache_folder().unwrap_or_else(|| out.into())).or_else(|_| lock(out.into()))?;
    let bundles = cache.join("bundles");
    let key = format!(
        "{:016x}",
        BuildHasherDefault::<DefaultHasher>::default().hash_one(&inputs)
    );
    let bundle = bundles.join(key);
    if !bundle.is_dir() {
        if !has_node() {
            return Err(Failure::NoNode);
        }
        let made = make(&cache.join("work"), &inputs.0, &inputs.1)?;
        fs::create_dir_all(&bundles)?;
        prune(&bundles)?;
        fs::rename(made, &bundle)?;
    }
    Ok(read_files(&bundle, &names_in(&bundle)?)?)
}

/// Returns the folder that holds the bundle.
fn make(work: &Path, manifests: &Files, sources: &Files) -> io::Result<PathBuf> {
    let installed = work.join("installed");
    if read_files(&installed, &MANIFESTS).ok().as_ref() != Some(manifests) {
        remove(work)?;
        write_files(work, manifests)?;
        run(npm()
            .args([
                "ci",
                "--omit=dev",
                "--ignore-scripts",
                "--no-audit",
                "--no-fund",
            ])
            .current_dir(work))?;
        write_files(&installed, manifests)?;
    }
    remove(&work.join("src"))?;
    write_files(work, sources)?;
    run(Command::new("node")
        .args(["node_modules/vite/bin/vite.js", "build"])
        .env("NODE_ENV", "production")
        .current_dir(work))?;
    Ok(work.join("dist"))
}

/// Says why there is no console, and has cargo try again when that may help.
fn do_without(failure: &Failure, out: &Path) {
    for line in failure.explain().lines() {
        println!("cargo::warning={line}");
    }
    println!("cargo::warning=building without the console; STROP_BUILD_CONSOLE=no silences this");
    match failure {
        Failure::NoNode => {
            println!("cargo::rerun-if-env-changed=PATH");
            // Cargo looks through a folder to any depth, so only those that hold just programs are watched.
            for folder in env::split_paths(&env::var_os("PATH").unwrap_or_default()) {
                if folder.ends_with("bin")
                    && folder.is_absolute()
                    && folder.is_dir()
                    && !folder.ends_with(".cargo/bin")
                {
                    println!("cargo::rerun-if-changed={}", folder.display());
                }
            }
        }
        // A file that is missing always counts as changed.
        Failure::Other(_) => println!(
            "cargo::rerun-if-changed={}",
            out.join("try-again").display()
        ),
    }
}

fn has_node() -> bool {
    let check = "const [major, minor] = process.versions.node.split('.').map(Number);
        process.exit(major > 20 || (major === 20 && minor >= 19) ? 0 : 1)";
    run(Command::new("node").args(["-e", check])).is_ok() && run(npm().arg("--version")).is_ok()
}

fn npm() -> Command {
    Command::new(if cfg!(windows) { "npm.cmd" } else { "npm" })
}

fn run(command: &mut Command) -> io::Result<()> {
    let output = command.output()?;
    if output.status.success() {
        return Ok(());
    }
    let (program, said) = (
        command.get_program().display(),
        String::from_utf8_lossy(&output.stderr),
    );
    Err(io::Error::other(format!(
        "{program} failed ({}):\n{said}",
        output.status
    )))
}

fn cache_folder() -> Option<PathBuf> {
    let absolute = |name| {
        env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let for_all = absolute("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
    absolute("STROP_CACHE").or_else(|| Some(for_all?.join("strop")))
}

/// Builds in other checkouts and target folders wait while the file is open.
fn lock(parent: PathBuf) -> io::Result<(PathBuf, File)> {
    let cache = parent.join("console-cache");
    fs::create_dir_all(&cache)?;
    let file = File::create(cache.join("lock"))?;
    file.lock()?;
    Ok((cache, file))
}

fn prune(bundles: &Path) -> io::Result<()> {
    let mut folders: Vec<_> = names_in(bundles)?
        .iter()
        .map(|name| bundles.join(name))
        .collect();
    folders.sort_by_cached_key(|folder| folder.metadata().and_then(|about| about.modified()).ok());
    folders
        .iter()
        .rev()
        .skip(BUNDLES_KEPT - 1)
        .try_for_each(|folder| remove(folder))
}

/// The named files, and all in the named folders, in a fixed order.
fn read_files(root: &Path, names: &[impl AsRef<str>]) -> io::Result<Files> {
    let mut files = Files::new();
    for name in names.iter().map(AsRef::as_ref) {
        let path = root.join(name);
        if path.is_dir() {
            let inner: Vec<_> = names_in(&path)?
                .iter()
                .map(|inner| format!("{name}/{inner}"))
                .collect();
            files.extend(read_files(root, &inner)?);
        } else {
            let content = fs::read(&path)
                .map_err(|error| io::Error::other(format!("{}: {error}", path.display())))?;
            files.push((name.into(), content));
        }
    }
    Ok(files)
}

/// Editors keep their hidden files and dangling links among the sources.
fn names_in(folder: &Path) -> io::Result<Vec<String>> {
    let names =
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    let mut names = names.collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !name.starts_with('.'));
    names.sort();
    Ok(names)
}

fn write_files(root: &Path, files: &Files) -> io::Result<()> {
    files.iter().try_for_each(|(name, content)| {
        let path = root.join(name);
        fs::create_dir_all(path.parent().unwrap_or(root))?;
        fs::write(path, content)
    })
}

fn remove(folder: &Path) -> io::Result<()> {
    if folder.exists() {
        fs::remove_dir_all(folder)
    } else {
        Ok(())
    }
}

impl Failure {
    fn explain(&self) -> String {
        match self {
            Self::NoNode => "the web console needs Node.js 20.19 or later, with npm".into(),
            Self::Other(error) => format!("the web console could not be made: {error}"),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Other(error)
    }
}
