//! TLS that checks a server's certificate against a given name, whatever the server's address is.
//!
//! The `redis` crate always checks the host that it connects to, and cannot take a socket from
//! outside. So these connections are made here, and use only its parser.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use redis::{ConnectionAddr, ConnectionInfo, ErrorKind, Msg, Parser, RedisResult};
use redis::{RedisConnectionInfo, TlsCertificates, Value};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::connection::{Connection, Subscription};
use super::node::describe;

pub(super) struct NamedTls {
    name: ServerName<'static>,
    certificates: TlsCertificates,
    /// Made for the first connection, since it may read the system's certificates.
    config: Mutex<Option<Arc<ClientConfig>>>,
}

impl NamedTls {
    pub(super) fn new(name: ServerName<'static>, certificates: TlsCertificates) -> Self {
        Self { name, certificates, config: Mutex::default() }
    }

    pub(super) fn connect(
        &self,
        info: &ConnectionInfo,
        timeout: Duration,
    ) -> RedisResult<Box<dyn Connection>> {
        let ConnectionAddr::TcpTls { host, port, .. } = info.addr() else {
            return Err((ErrorKind::InvalidClientConfig, "its URL does not use TLS").into());
        };
        let session = ClientConnection::new(self.config()?, self.name.clone())?;
        let mut stream = StreamOwned::new(session, open_socket(host, *port, timeout)?);
        stream.conn.complete_io(&mut stream.sock)?;
        let mut connection = NamedConnection { stream, parser: Parser::new() };
        connection.log_in(info.redis_settings())?;
        Ok(Box::new(connection))
    }

    fn config(&self) -> io::Result<Arc<ClientConfig>> {
        let mut config = self.config.lock();
        if let Some(config) = &*config {
            return Ok(Arc::clone(config));
        }
        Ok(Arc::clone(config.insert(Arc::new(client_config(&self.certificates)?))))
    }
}

/// The PEM texts were checked when the user gave them.
fn client_config(given: &TlsCertificates) -> io::Result<ClientConfig> {
    let parse = |pem: &[u8]| CertificateDer::pem_slice_iter(pem).flatten().collect::<Vec<_>>();
    let system = || rustls_native_certs::load_native_certs().certs;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(given.root_cert.as_deref().map_or_else(system, parse));
    if roots.is_empty() {
        return Err(io::Error::other("the system has no root certificates"));
    }
    let provider = CryptoProvider::get_default().expect("parsing a TLS URL installs a provider");
    let builder = ClientConfig::builder_with_provider(Arc::clone(provider));
    let builder = builder.with_safe_default_protocol_versions().map_err(io::Error::other)?;
    let builder = builder.with_root_certificates(roots);
    let Some(client) = &given.client_tls else { return Ok(builder.with_no_client_auth()) };
    let key = PrivateKeyDer::from_pem_slice(&client.client_key).map_err(io::Error::other)?;
    builder.with_client_auth_cert(parse(&client.client_cert), key).map_err(io::Error::other)
}

/// Tries each address of the host in turn.
fn open_socket(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut socket = Err(io::Error::other("the host has no address"));
    for address in (host, port).to_socket_addrs()? {
        socket = socket.or_else(|_| TcpStream::connect_timeout(&address, timeout));
    }
    let socket = socket?;
    socket.set_nodelay(true)?;
    limit(&socket, timeout)?;
    Ok(socket)
}

fn limit(socket: &TcpStream, timeout: Duration) -> io::Result<()> {
    socket.set_read_timeout(Some(timeout))?;
    socket.set_write_timeout(Some(timeout))
}

struct NamedConnection {
    stream: StreamOwned<ClientConnection, TcpStream>,
    /// It keeps a reply that was read only in part when a timeout came.
    parser: Parser,
}

impl NamedConnection {
    fn log_in(&mut self, settings: &RedisConnectionInfo) -> RedisResult<()> {
        if let Some(password) = settings.password() {
            let reply = self.request(redis::cmd("AUTH").arg(settings.username()).arg(password))?;
            if let Value::ServerError(error) = reply {
                let kind = ErrorKind::AuthenticationFailed;
                return Err((kind, "it refused the password", describe(&error)).into());
            }
        }
        if settings.db() != 0 {
            self.request(redis::cmd("SELECT").arg(settings.db()))?.extract_error()?;
        }
        Ok(())
    }
}

impl Connection for NamedConnection {
    fn set_timeout(&self, timeout: Duration) -> RedisResult<()> {
        Ok(limit(&self.stream.sock, timeout)?)
    }

    fn send(&mut self, commands: &[u8]) -> RedisResult<()> {
        self.stream.write_all(commands)?;
        Ok(self.stream.flush()?)
    }

    fn receive(&mut self) -> RedisResult<Value> {
        self.parser.parse_value(&mut self.stream)
    }

    fn as_subscription(&mut self) -> Box<dyn Subscription + '_> {
        Box::new(NamedSubscription { connection: self, early: VecDeque::new() })
    }
}

struct NamedSubscription<'a> {
    connection: &'a mut NamedConnection,
    /// The messages that came before the reply to a `PING`.
    early: VecDeque<Msg>,
}

impl Subscription for NamedSubscription<'_> {
    fn next_message(&mut self, timeout: Duration) -> RedisResult<Msg> {
        self.connection.set_timeout(timeout)?;
        loop {
            if let Some(message) = self.early.pop_front() {
                return Ok(message);
            }
            self.early.extend(Msg::from_owned_value(self.connection.receive()?));
        }
    }

    fn check(&mut self, timeout: Duration) -> RedisResult<()> {
        self.connection.set_timeout(timeout)?;
        let mut reply = self.connection.request(&redis::cmd("PING"))?;
        while let Some(message) = Msg::from_owned_value(reply) {
            self.early.push_back(message);
            reply = self.connection.receive()?;
        }
        Ok(())
    }
}
