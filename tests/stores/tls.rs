//! TLS, with a private authority and client certificates.

use std::fs;
use std::process::Command;

use lru_core::store::{Error, ErrorKind, Redis};
use tempfile::TempDir;

use crate::child::{Child, Open};
use crate::common::{Bench, PATIENT, cache_on, stored};
use crate::redis_faults::exercise;
use crate::server::{Server, free_port};
use crate::support::{eventually, secs};

/// A name for certificates. Nothing looks it up or connects to it.
pub const HOST: &str = "cache.invalid";

/// An authority `ca`, and the certificates `server` and `client` that it has signed.
pub struct Authority(TempDir);

impl Authority {
    pub fn new() -> Self {
        Self::naming("IP:127.0.0.1")
    }

    /// Its certificates list only [`HOST`], and no address.
    pub fn for_host() -> Self {
        Self::naming(&format!("DNS:{HOST}"))
    }

    fn naming(subject: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let signed = &*format!(
            "-CA ca.crt -CAkey ca.key -addext subjectAltName={subject} \
             -addext basicConstraints=critical,CA:FALSE"
        );
        for (name, rest) in [("ca", ""), ("server", signed), ("client", signed)] {
            let request = format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
                 -keyout {name}.key -out {name}.crt {rest}"
            );
            let made = Command::new("openssl")
                .args(request.split_whitespace())
                .current_dir(&folder)
                .output();
            assert!(made.expect("this test needs `openssl`").status.success());
        }
        Self(folder)
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// A server's options for TLS on another port, and the URL of that port.
    pub fn options(&self) -> (String, u16) {
        let port = free_port();
        let [certificate, key, ca] = ["server.crt", "server.key", "ca.crt"].map(|it| self.path(it));
        let files =
            format!("--tls-cert-file {certificate} --tls-key-file {key} --tls-ca-cert-file {ca}");
        (format!("--tls-port {port} {files}"), port)
    }

    pub fn trust(&self, store: Result<Redis, Error>) -> Redis {
        let store = store.unwrap().timeout(PATIENT).root_certificates(self.read("ca.crt")).unwrap();
        store.client_certificate(self.read("client.crt"), self.read("client.key")).unwrap()
    }
}

pub fn url(port: u16) -> String {
    format!("rediss://127.0.0.1:{port}")
}

#[test]
fn a_server_that_asks_for_a_certificate_gets_it() {
    let authority = Authority::new();
    let (options, port) = authority.options();
    let server = Server::started(&options.split(' ').collect::<Vec<_>>());
    exercise(|| authority.trust(Redis::open(url(port))));

    let anonymous = Redis::at(&url(port)).root_certificates(authority.read("ca.crt")).unwrap();
    let error = cache_on(&anonymous).try_insert(1, 10).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable);

    server.say::<()>("CONFIG SET tls-auth-clients no");
    let mut trusting =
        Child::spawn("redis", url(port), &[("SSL_CERT_FILE", &authority.path("ca.crt"))]);
    assert_eq!(
        [trusting.ask("call a"), trusting.ask("value"), server.child().ask("call a")],
        ["computing a", "value", "value"]
    );
    assert!(Child::spawn("redis", url(port), &[]).ask("clear").contains("certificate"));
}

#[test]
fn a_given_name_is_checked_instead_of_the_address() {
    let authority = Authority::for_host();
    let (options, port) = authority.options();
    let server = Server::started(&options.split(' ').collect::<Vec<_>>());
    server.add_the_manuals_user();
    let url_with = |password| url(port).replace("//", &format!("//app:{password}@")) + "/2";
    let open = |password, name| {
        authority.trust(Redis::open(url_with(password)).unwrap().tls_server_name(name))
    };
    exercise(|| open("password", HOST));
    assert!(server.info("db2:keys=") > 0);

    let stranger = Authority::for_host().read("ca.crt");
    for (store, cause) in [
        (authority.trust(Redis::open(url(port))), "not valid for name"),
        (open("password", "other.invalid"), "not valid for name"),
        (open("password", HOST).root_certificates(stranger).unwrap(), "invalid peer certificate"),
        (open("s3cret", HOST), "WRONGPASS"),
    ] {
        let message = cache_on(store).try_insert(1, 10).unwrap_err().to_string();
        assert!(message.contains(cause) && !message.contains("s3cret"), "{message}");
    }
}

#[test]
fn a_connection_with_a_given_name_outlasts_silence_and_outages() {
    let authority = Authority::for_host();
    let (options, port) = authority.options();
    let mut server = Server::started(&options.split(' ').collect::<Vec<_>>());
    let store = authority.trust(Redis::open(url(port))).tls_server_name(HOST).unwrap();
    let cache = cache_on(store.timeout(secs(1)));
    eventually(|| cache.try_insert(1, 10).is_ok());
    eventually(|| server.calls("ping") >= 2);
    cache.insert(2, 20);
    cache_on(Redis::at(&server.url())).remove(&1);
    eventually(|| !cache.contains_key(&1));
    assert!(cache.contains_key(&2), "the subscription was never lost");

    server.signal("STOP");
    assert!(cache.try_remove(&3).unwrap_err().to_string().ends_with("timed out"));
    server.stop();
    server.start();
    eventually(|| stored(&cache, 2).is_none() && cache.try_insert(4, 40).is_ok());
}

#[test]
fn certificates_that_cannot_work_are_refused_at_once() {
    let (authority, secure) = (Authority::new(), || Redis::at(&url(free_port())));
    let [certificate, key, other_key] =
        ["client.crt", "client.key", "ca.key"].map(|it| authority.read(it));
    for (result, cause) in [
        (secure().tls_server_name("cache.invalid:6379"), "no scheme or port"),
        (secure().tls_server_name(""), "expected a host name"),
        (Redis::at("redis://127.0.0.1:1").tls_server_name(HOST), "rediss://"),
        (secure().root_certificates("ca.crt"), "text of a PEM certificate"),
        (secure().client_certificate(&key, &key), "text of a PEM certificate"),
        (secure().client_certificate(&certificate, &certificate), "unencrypted PEM key"),
        (secure().client_certificate(&certificate, &other_key), "KeyMismatch"),
        (Redis::at("redis://127.0.0.1:1").client_certificate(&certificate, &key), "rediss://"),
    ] {
        let error = result.unwrap_err();
        assert!(
            error.kind() == ErrorKind::Configuration && error.to_string().contains(cause),
            "{error}"
        );
    }
}
