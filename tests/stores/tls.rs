//! TLS, with a private authority and client certificates.

use std::fs;
use std::process::Command;

use lru_core::store::{Error, ErrorKind, Redis};
use tempfile::TempDir;

use crate::child::{Child, Open};
use crate::common::{Bench, PATIENT, cache_on};
use crate::redis_faults::exercise;
use crate::server::{Server, free_port};

/// An authority `ca`, and the certificates `server` and `client` that it has signed.
pub struct Authority(TempDir);

impl Authority {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let signed = "-CA ca.crt -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 \
                      -addext basicConstraints=critical,CA:FALSE";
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
fn certificates_that_cannot_work_are_refused_at_once() {
    let (authority, secure) = (Authority::new(), || Redis::at(&url(free_port())));
    let [certificate, key, other_key] =
        ["client.crt", "client.key", "ca.key"].map(|it| authority.read(it));
    for (result, cause) in [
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
