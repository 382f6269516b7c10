//! The libraries' errors in a user's terms.

use std::error::Error;

/// The first pattern found in an error's debug form decides; rumqttc nests the same causes in many types.
const EXPLANATIONS: &[(&[&str], &str)] = &[
    (
        &["BadUserNamePassword", "NotAuthorized"],
        "not authorised; check the user name and password, the client certificate and the broker's ACL",
    ),
    (
        &["BadClientId", "ClientIdentifierNotValid"],
        "the broker refused the client id; set `client_id`",
    ),
    (
        &["SessionTakenOver"],
        "another client connected with the same id; give each logger its own `client_id`",
    ),
    (
        &["RetainNotSupported"],
        "the broker keeps no retained messages; set retain = false",
    ),
    (
        &[
            "PacketTooLarge",
            "PayloadSizeLimitExceeded",
            "InvalidConnectReturnCode(149)",
        ],
        "a packet was too large for one side; lower `max_batch_bytes`",
    ),
    (
        &["QuotaExceeded", "MessageRateTooHigh"],
        "the broker's quota or rate limit was exceeded; set `max_messages_per_second` or `batch_interval`",
    ),
    (
        &["CertificateExpired"],
        "the broker says that the client certificate has expired; renew `cert_file`",
    ),
    (
        &["Expired"],
        "the broker's certificate has expired; renew it, or check this machine's clock",
    ),
    (
        &["NotValidYet"],
        "the broker's certificate is not valid yet; check this machine's clock",
    ),
    (
        &["NotValidForName"],
        "the broker's certificate does not list this host among its subject alternative names (a common name alone is not enough); reissue it, or use a listed name in `url`",
    ),
    (
        &["UnsupportedCertVersion"],
        "the broker's certificate is X.509 version 1; reissue it as version 3, with a subject alternative name",
    ),
    (
        &["CaUsedAsEndEntity"],
        "the broker presents a CA certificate as its own; issue it a server certificate from that CA",
    ),
    (
        &["UnknownIssuer", "BadSignature"],
        "the broker's certificate is not from a trusted CA; set `ca_file` to the CA that signed it",
    ),
    (
        &["CertificateRequired", "UnknownCA", "BadCertificate"],
        "the broker wants a client certificate that it trusts; check `cert_file` and `key_file`",
    ),
    (
        &["InvalidMessage(", "tls handshake eof"],
        "the TLS handshake failed; check that this port speaks TLS",
    ),
    (
        &["RefusedProtocolVersion", "UnsupportedProtocolVersion"],
        "the broker refused this MQTT version; set protocol = \"auto\"",
    ),
    (
        &["kind: ConnectionRefused"],
        "connection refused; check that the broker is running, and its host and port",
    ),
    (
        &["failed to lookup address"],
        "the host name cannot be resolved; check `url`, DNS and the network",
    ),
    (
        &["Unreachable"],
        "the broker is unreachable; check the network",
    ),
    (
        &["Timeout", "TimedOut", "AwaitPingResp"],
        "timed out: the broker does not answer; check the network",
    ),
    (
        &[
            "ConnectionAborted",
            "ConnectionReset",
            "BrokenPipe",
            "UnexpectedEof",
        ],
        "the connection was closed by the broker or the network; if that persists, see the broker's log, and check mqtt:// against mqtts://",
    ),
];

pub fn explain(error: &dyn Error) -> String {
    explain_code(error).map_or_else(|| error.to_string(), str::to_owned)
}

pub fn explain_code(code: &(impl std::fmt::Debug + ?Sized)) -> Option<&'static str> {
    let detail = format!("{code:?}");
    EXPLANATIONS
        .iter()
        .find(|(patterns, _)| patterns.iter().any(|pattern| detail.contains(pattern)))
        .map(|(_, text)| *text)
}

/// A 3.1.1 refusal is too short to be read as one of version 5.
pub fn is_the_version(error: &dyn Error) -> bool {
    let detail = format!("{error:?}");
    ["ProtocolVersion", "Deserialization("]
        .iter()
        .any(|pattern| detail.contains(pattern))
}

/// Whether a broker that knows only MQTT 3.1.1 could have answered a version 5 client like this.
pub fn may_be_the_version(error: &dyn Error) -> bool {
    let detail = format!("{error:?}");
    let never_reached = [
        "kind: ConnectionRefused",
        "failed to lookup",
        "Unreachable",
        "Tls(",
        "AlertReceived",
        "NotAuthorized",
        "BadUserNamePassword",
    ];
    !never_reached.iter().any(|pattern| detail.contains(pattern))
}
