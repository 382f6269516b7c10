//! Shows that a logger runs even while its disk, with the lock and the socket, is gone. It is a name
//! in Linux's abstract namespace, and nothing is ever read from it.

use std::{
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    io,
    os::{
        linux::net::SocketAddrExt,
        unix::{
            fs::MetadataExt,
            net::{SocketAddr, UnixDatagram},
        },
    },
    path::Path,
};

pub struct Beacon {
    _bound: UnixDatagram,
}

/// Containers may share this namespace and a path, but not their root.
fn address(database: &Path) -> io::Result<SocketAddr> {
    let root = Path::new("/").metadata()?;
    let name = (root.dev(), root.ino(), std::path::absolute(database)?);
    let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(name);
    SocketAddr::from_abstract_name(format!("meterlog-{hash:016x}"))
}

impl Beacon {
    pub fn light(database: &Path) -> Option<Self> {
        let bound = address(database).and_then(|address| UnixDatagram::bind_addr(&address));
        bound.ok().map(|_bound| Self { _bound })
    }

    /// Any user could take the name, so it counts only where there is no lock to ask.
    pub fn is_lit_without_lock(database: &Path) -> bool {
        let connect = || UnixDatagram::unbound()?.connect_addr(&address(database)?);
        !super::sibling(database, ".lock").exists() && connect().is_ok()
    }
}
