//! Client certificates, private certificate authorities, and the name that servers must prove.

use redis::{Client, ClientTlsConfig, ConnectionAddr};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::sign::CertifiedKey;

use super::Redis;
use super::config::{Config, invalid};
use crate::store::error::Error;

impl Redis {
    /// Presents this certificate to the servers. With TLS, Redis asks for one by default.
    ///
    /// Both arguments are PEM text: the certificate with any intermediate ones after it, and its
    /// private key, not encrypted. It needs the `redis-tls` feature.
    ///
    /// ```
    /// use lru_core::store::Redis;
    /// use std::{error::Error, fs};
    ///
    /// fn open() -> Result<Redis, Box<dyn Error>> {
    ///     Ok(Redis::open("rediss://localhost:6380")?
    ///         .root_certificates(fs::read("ca.crt")?)?
    ///         .client_certificate(fs::read("app.crt")?, fs::read("app.key")?)?)
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// If the URL is not `rediss://`, the text cannot be parsed, or the key belongs to another
    /// certificate.
    #[doc(alias = "mtls")]
    pub fn client_certificate(
        self,
        certificate: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
    ) -> Result<Self, Error> {
        let (client_cert, client_key) = (certificate.as_ref().to_vec(), key.as_ref().to_vec());
        let chain = certificates(&client_cert, "the client certificate")?;
        // The cause is left out, since it may quote the key.
        let key = PrivateKeyDer::from_pem_slice(&client_key)
            .map_err(|_| invalid("cannot use the client key: it is not an unencrypted PEM key"))?;
        CertifiedKey::from_der(chain, key, &rustls::crypto::aws_lc_rs::default_provider())
            .map_err(|cause| invalid(format!("cannot use the client key: {cause}")))?;
        self.reconfigure(|config| {
            config.certificates.client_tls = Some(ClientTlsConfig { client_cert, client_key });
            apply(config)
        })
    }

    /// Trusts only the certificate authorities in this PEM text, instead of those of the system.
    ///
    /// It needs the `redis-tls` feature. See [`client_certificate`](Self::client_certificate) for
    /// an example.
    ///
    /// # Errors
    ///
    /// If the URL is not `rediss://`, or the text holds no valid certificate.
    #[doc(alias = "ca")]
    pub fn root_certificates(self, pem: impl AsRef<[u8]>) -> Result<Self, Error> {
        certificates(pem.as_ref(), "the root certificates")?;
        self.reconfigure(|config| {
            config.certificates.root_cert = Some(pem.as_ref().to_vec());
            apply(config)
        })
    }

    /// Checks the certificate of every server against this name, instead of the host at which the
    /// server is reached. The name is also sent in the handshake (SNI).
    ///
    /// Use it when the nodes of a cluster, or sentinels, announce IP addresses that the certificate
    /// does not list. It needs the `redis-tls` feature.
    ///
    /// ```
    /// # use lru_core::store::Redis;
    /// let store = Redis::open("rediss://127.0.0.1:6380")?.tls_server_name("localhost")?;
    /// # Ok::<(), lru_core::store::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the URL is not `rediss://`, or the name is neither a host name nor an IP address.
    #[doc(alias = "sni")]
    pub fn tls_server_name(self, name: impl AsRef<str>) -> Result<Self, Error> {
        // The name is not repeated, since it may be a URL with a password.
        let name = ServerName::try_from(name.as_ref().to_owned()).map_err(|_| {
            invalid("cannot use the TLS server name: expected a host name, with no scheme or port")
        })?;
        self.reconfigure(|config| {
            if !matches!(config.seeds[0].addr(), ConnectionAddr::TcpTls { .. }) {
                return Err(invalid("`tls_server_name` needs URLs that start with `rediss://`"));
            }
            config.server_name = Some(name);
            Ok(())
        })
    }
}

fn certificates(pem: &[u8], what: &str) -> Result<Vec<CertificateDer<'static>>, Error> {
    let parsed: Option<Vec<_>> = CertificateDer::pem_slice_iter(pem).map(Result::ok).collect();
    parsed.filter(|all| !all.is_empty()).ok_or_else(|| {
        invalid(format!("cannot use {what}: expected the text of a PEM certificate"))
    })
}

fn apply(config: &mut Config) -> Result<(), Error> {
    for seed in &mut config.seeds {
        let client = Client::build_with_tls(seed.clone(), config.certificates.clone())
            .map_err(|cause| invalid(format!("cannot use the certificates: {cause}")))?;
        *seed = client.get_connection_info().clone();
    }
    Ok(())
}
