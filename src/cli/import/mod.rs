//! `p2pagent import`.

mod report;

pub(super) use report::{Report, Section};

use super::{commerce_suite, openas2};
use crate::base::fault::{Result, refuse};
use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Product {
    CommerceSuite,
    Openas2,
}

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(ignore_case = true)]
    product: Product,
    /// The installation, or the folder of its configuration
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The new home
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    #[command(flatten)]
    commerce_suite: commerce_suite::Options,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let Arguments { product, folder, out, commerce_suite: options } = arguments;
    match product {
        Product::CommerceSuite => commerce_suite::run(folder, out, options),
        Product::Openas2 if *options != commerce_suite::Options::default() => {
            refuse!(BadParameter, "--map-path, --cluster-secret-file and --modern-algorithms are for commerce-suite")
        }
        Product::Openas2 => openas2::run(folder, out),
    }
}

/// `names` are the files that an import is about to write into the home.
pub(super) fn check_none_exists(home: &Path, names: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<()> {
    let mut paths = names.into_iter().map(|name| home.join(name));
    match paths.find(|path| path.symlink_metadata().is_ok()) {
        Some(path) => {
            refuse!(
                FileCreate,
                "{} exists, and import overwrites nothing; name another folder with --out=",
                path.display()
            )
        }
        None => Ok(()),
    }
}
