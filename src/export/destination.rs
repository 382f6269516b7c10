//! Where output goes: stdout, or a file that appears whole or not at all.

use std::{
    fs::{File, Permissions},
    io::{self, BufWriter, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

use crate::model::{Failure, Result};

pub type Out<'a> = &'a mut (dyn Write + Send);

pub struct Destination {
    out: BufWriter<Box<dyn Write + Send>>,
    staged: Option<(NamedTempFile, PathBuf)>,
}

impl Destination {
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self {
                out: BufWriter::new(Box::new(io::stdout())),
                staged: None,
            });
        };
        let open = || -> io::Result<Self> {
            // A pipe or a device cannot be replaced, and must not be.
            if path.metadata().is_ok_and(|found| !found.is_file()) {
                return Ok(Self {
                    out: BufWriter::new(Box::new(File::options().write(true).open(path)?)),
                    staged: None,
                });
            }
            let file = Self::stage_beside(path)?;
            let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
            Ok(Self {
                out: BufWriter::new(Box::new(file.reopen()?)),
                staged: Some((file, target)),
            })
        };
        // The error's own text would name the temporary file.
        open().map_err(|error| {
            Failure::input(format!(
                "cannot write {}: {}; check its folder and permissions",
                path.display(),
                error.kind()
            ))
        })
    }

    /// A temporary file that can be renamed to `path`, with the permissions that it has or would get.
    pub fn stage_beside(path: &Path) -> io::Result<NamedTempFile> {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let permissions = path.metadata().map_or_else(
            |_| Permissions::from_mode(0o666),
            |found| found.permissions(),
        );
        tempfile::Builder::new()
            .prefix(".meterlog")
            .permissions(permissions)
            .tempfile_in(path.parent().unwrap_or(&path))
    }

    pub fn finish(mut self) -> Result<()> {
        self.out.flush()?;
        if let Some((file, path)) = self.staged {
            file.as_file().sync_all()?;
            file.persist(&path).map_err(|error| {
                Failure::runtime(format!("cannot write {}: {}", path.display(), error.error))
            })?;
        }
        Ok(())
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
