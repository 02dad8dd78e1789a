//! Who may ask: the Host header, the bearer token and CORS.

use super::{Refusal, state::State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use std::net::IpAddr;

/// Why a request is refused, if it is. An `open` route holds nothing of the model, and needs no token.
pub fn refusal(state: &State, headers: &HeaderMap, open: bool) -> Option<Refusal> {
    let text =
        |name| headers.get(name).and_then(|value: &HeaderValue| value.to_str().ok()).unwrap_or_default();
    // A web page can point its own name at 127.0.0.1, and then read the answers.
    if state.loopback && !is_own_host(text(header::HOST), &state.options.allow_hosts) {
        return Some((
            StatusCode::BAD_REQUEST,
            "the Host header is not a name of this machine; send Host: localhost, or start the server with that name in `allow_hosts`",
        ));
    }
    let given = text(header::AUTHORIZATION)
        .split_once(' ')
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let token = state.options.token.as_deref().filter(|_| !open)?;
    (!given.is_some_and(|(_, given)| is_same(given.trim(), token.trim()))).then_some((
        StatusCode::UNAUTHORIZED,
        "send the server's token, as the header Authorization: Bearer TOKEN",
    ))
}

/// A host's name or address, and its port if it has one. An operator may write it as a URL.
fn name_and_port(host: &str) -> (&str, Option<u16>) {
    let host = host.trim().trim_end_matches('/');
    let host = ["http://", "https://"].iter().find_map(|scheme| host.strip_prefix(scheme)).unwrap_or(host);
    // The colons of an IPv6 address without brackets set off no port.
    let (name, port) = host
        .rsplit_once(':')
        .filter(|(name, _)| name.ends_with(']') || !name.contains(':'))
        .and_then(|(name, port)| Some((name, Some(port.parse().ok()?))))
        .unwrap_or((host, None));
    (name.trim_matches(['[', ']']).trim_end_matches('.'), port)
}

fn is_own_host(host: &str, allowed: &[String]) -> bool {
    let (name, port) = name_and_port(host);
    // Browsers leave a default port out of the header, and many proxies leave any port out.
    let matches = |(own_name, own_port): (&str, Option<u16>)| {
        own_name.eq_ignore_ascii_case(name) && (own_port == port || own_port.is_none() || port.is_none())
    };
    name.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
        || allowed.iter().map(String::as_str).chain(["localhost"]).map(name_and_port).any(matches)
}

/// Compares in a time that does not depend on where the two differ, so that timing gives the token away to nobody.
fn is_same(given: &str, token: &str) -> bool {
    let difference =
        given.bytes().zip(token.bytes().cycle()).fold(0, |all, (a, b)| std::hint::black_box(all | (a ^ b)));
    (difference == 0) & (given.len() == token.len())
}

/// The request's origin, if its pages may read the answer.
pub fn allowed_origin(state: &State, headers: &HeaderMap) -> Option<HeaderValue> {
    let origin = headers.get(header::ORIGIN)?;
    state
        .options
        .cors
        .iter()
        .any(|allowed| {
            allowed == "*"
                || allowed.trim().trim_end_matches('/').as_bytes().eq_ignore_ascii_case(origin.as_bytes())
        })
        .then(|| origin.clone())
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_allowed_host_may_have_a_port() {
        for (allowed, host, expected) in [
            ("shop.example", "Shop.Example:8443", true),
            ("shop.example", "shop.example.", true),
            ("shop.example", "shop.example.other.example", false),
            ("shop.example", "", false),
            ("shop.example:8443", "shop.example:8443", true),
            ("shop.example:8443", "shop.example", true),
            ("shop.example:8443", "shop.example:9000", false),
            ("shop.example:8443", "other.example:8443", false),
            (" https://shop.example:8443/", "shop.example:8443", true),
            ("fd00::1", "[fd00::1]:80", true),
            ("fd00::1", "[fd00::2]", false),
            ("[fd00::1]:8443", "[fd00::1]:8443", true),
            ("shop.example", "[::1]:8080", true),
        ] {
            assert_eq!(super::is_own_host(host, &[allowed.into()]), expected, "{allowed} and {host}");
        }
    }
}
