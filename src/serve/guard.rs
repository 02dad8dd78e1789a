//! Who may ask: the Host header, the bearer token and CORS.

use super::state::State;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use std::net::IpAddr;

/// Why a request is refused, if it is. An `open` route holds nothing of the model, and needs no token.
pub fn refusal(state: &State, headers: &HeaderMap, open: bool) -> Option<(StatusCode, &'static str)> {
    let text =
        |name| headers.get(name).and_then(|value: &HeaderValue| value.to_str().ok()).unwrap_or_default();
    // A web page can point its own name at 127.0.0.1, and then read the answers.
    if state.loopback && !is_own_host(text(header::HOST), &state.options.allow_hosts) {
        return Some((
            StatusCode::BAD_REQUEST,
            "the Host header is not a name of this machine; the server takes others only if it is told them",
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

fn is_own_host(host: &str, allowed: &[String]) -> bool {
    let name =
        host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(host, |(name, _)| name);
    name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
        || allowed.iter().map(String::as_str).chain(["localhost"]).any(|own| own.eq_ignore_ascii_case(name))
}

/// In a time that does not depend on where they differ.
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
        .any(|allowed| allowed == "*" || allowed.trim_end_matches('/') == origin)
        .then(|| origin.clone())
}
