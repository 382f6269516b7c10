//! TLS settings from the user's files. They are read for each connection, so renewed certificates need no restart.

use std::sync::Arc;

use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use crate::{
    config::FileSetting,
    model::{Failure, Result},
};

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but is small and cross-compiles with a plain C compiler"
)]
pub fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// `identity` is a client certificate and its key.
pub fn client_config(
    ca_file: Option<&FileSetting>,
    identity: Option<&(FileSetting, FileSetting)>,
) -> Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(Arc::new(provider()))
        .with_safe_default_protocol_versions()
        .map_err(|error| Failure::runtime(format!("cannot set up TLS: {error}")))?
        .with_root_certificates(ca_file.map_or_else(system_roots, private_roots)?);
    Ok(match identity {
        None => builder.with_no_client_auth(),
        Some((certificate, key)) => {
            let secret = PrivateKeyDer::from_pem_slice(key.read()?.as_bytes()).map_err(|_| {
                key.error("holds no unencrypted private key in PEM form; `openssl pkey -in OLD -out NEW` writes one")
            })?;
            builder.with_client_auth_cert(certificates(certificate)?, secret).map_err(|error| {
                certificate.error(format!(
                    "cannot be used with `key_file` ({error}); it must be an X.509 v3 certificate made for that key"
                ))
            })?
        }
    })
}

pub fn certificates(file: &FileSetting) -> Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(file.read()?.as_bytes()).collect();
    found
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or_else(|| file.error("holds no certificate in PEM form (-----BEGIN CERTIFICATE-----)"))
}

fn private_roots(file: &FileSetting) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(file)?);
    if roots.is_empty() {
        Err(file.error("holds no usable CA certificate"))
    } else {
        Ok(roots)
    }
}

fn system_roots() -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err(Failure::input(
            "found no system root certificates; install ca-certificates, check SSL_CERT_FILE, or set `ca_file`",
        ));
    }
    Ok(roots)
}
