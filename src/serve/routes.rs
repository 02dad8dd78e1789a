//! The routes, and what every request passes through: the guard, the limits and the counters.

use super::answers::{self, Asked, Reply};
use super::client::{Activity, Client};
use super::{body, guard, state::State};
use crate::{Error, ErrorKind, Recommender, Result, Spelling, monitor};
use axum::extract::{self, FromRequestParts, MatchedPath, Path, Request};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router, middleware, routing};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The status under which a request is counted if its client left before the reply. It is nginx's, and in no standard.
const CLIENT_CLOSED: u16 = 499;
/// How often a queued request checks that its client is still there.
const QUEUED_CHECK: Duration = Duration::from_millis(50);
/// The same for a running one. Nearly all are answered before the first check.
const RUNNING_CHECK: Duration = Duration::from_millis(500);

type Work = fn(&Recommender, Asked) -> Result<Reply>;

/// What a route answers with.
#[derive(Clone, Copy)]
enum Answer {
    /// JSON that is worked out from the model, for a GET.
    Get(Work),
    /// The same for a POST.
    Post(Work),
    /// A content type and a text that anyone may have.
    Fixed(&'static str, &'static str),
    Metrics,
}

const JSON: &str = "application/json";
const ROUTES: [(&str, Answer); 12] = [
    ("/users/{id}/recommendations", Answer::Get(answers::for_user)),
    ("/items/{id}/similar", Answer::Get(answers::similar)),
    ("/popular", Answer::Get(answers::popular)),
    ("/trending", Answer::Get(answers::trending)),
    ("/items", Answer::Get(answers::search)),
    ("/predict", Answer::Get(answers::predict)),
    ("/recommendations", Answer::Post(answers::for_anyone)),
    ("/model", Answer::Get(answers::describe)),
    ("/healthz", Answer::Fixed(JSON, r#"{"status":"ok"}"#)),
    ("/metrics", Answer::Metrics),
    ("/openapi.json", Answer::Fixed(JSON, include_str!("openapi.json"))),
    ("/", Answer::Fixed("text/html; charset=utf-8", include_str!("page.html"))),
];
/// The page may load nothing, talk only to this server, and lie in no other page's frame.
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; frame-ancestors 'none'";

pub fn router(state: Arc<State>) -> Router {
    let add = |router: Router, (path, answer): (&str, Answer)| {
        let state = state.clone();
        let handler =
            move |Extension(client), request: Request| respond(state.clone(), answer, client, request);
        router.route(
            path,
            if matches!(answer, Answer::Post(_)) { routing::post(handler) } else { routing::get(handler) },
        )
    };
    ROUTES
        .into_iter()
        .fold(Router::new(), add)
        .fallback(async || {
            error(
                StatusCode::NOT_FOUND,
                "there is no such route; /openapi.json lists them, and an id must be percent-encoded",
            )
        })
        .method_not_allowed_fallback(async || {
            error(StatusCode::METHOD_NOT_ALLOWED, "this route takes another method; see /openapi.json")
        })
        .layer(middleware::from_fn_with_state(state, guard_and_count))
}

fn error(status: StatusCode, text: &str) -> Response {
    let mut response =
        (status, [(header::CONTENT_TYPE, JSON)], serde_json::json!({"error": text}).to_string())
            .into_response();
    match status {
        StatusCode::UNAUTHORIZED => {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
        }
        StatusCode::SERVICE_UNAVAILABLE => {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"))
        }
        _ => None,
    };
    response
}

/// What every request passes through: the guard, the time limit, the counters and the common headers.
async fn guard_and_count(
    extract::State(state): extract::State<Arc<State>>,
    Extension(client): Extension<Client>,
    request: Request,
    next: middleware::Next,
) -> Response {
    let start = Instant::now();
    let matched = request.extensions().get::<MatchedPath>();
    let route = ROUTES.iter().find(|route| matched.is_some_and(|matched| matched.as_str() == route.0));
    let origin = guard::allowed_origin(&state, request.headers());
    let preflight = origin.is_some() && request.method() == Method::OPTIONS;
    let open = preflight || matches!(route, Some((_, Answer::Fixed(..))));
    let mut response = match guard::refusal(&state, request.headers(), open) {
        Some((status, text)) => error(status, &Spelling::Http.apply(text)),
        None if preflight => {
            let allowed = [
                (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"),
                (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type"),
            ];
            (StatusCode::NO_CONTENT, allowed).into_response()
        }
        None => tokio::time::timeout(state.timeout(), next.run(request)).await.unwrap_or_else(|_| {
            let text = match client.activity() {
                (Activity::Receiving, _) => {
                    "the body took too long to arrive; check its Content-Length, or try again"
                }
                _ => "the request took too long; ask for less, or try again",
            };
            error(StatusCode::SERVICE_UNAVAILABLE, text)
        }),
    };
    state.metrics.count_request(
        route.map_or("other", |route| route.0),
        response.status().as_u16(),
        start.elapsed(),
    );
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.extend(origin.map(|origin| (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)));
    response
}

async fn respond(state: Arc<State>, answer: Answer, client: Client, request: Request) -> Response {
    let work = match answer {
        Answer::Get(work) | Answer::Post(work) => work,
        Answer::Fixed(kind, text) => {
            return ([(header::CONTENT_TYPE, kind), (header::CONTENT_SECURITY_POLICY, POLICY)], text)
                .into_response();
        }
        Answer::Metrics => {
            return (
                [(header::CONTENT_TYPE, "text/plain; version=0.0.4")],
                state.metrics.text(&state.model()),
            )
                .into_response();
        }
    };
    let (mut head, body) = request.into_parts();
    let (Ok(Path(ids)), Ok(extract::Query(parameters))) = (
        Path::<Vec<String>>::from_request_parts(&mut head, &()).await,
        extract::Query::try_from_uri(&head.uri),
    ) else {
        return error(StatusCode::BAD_REQUEST, "the address is not percent-encoded UTF-8");
    };
    let body = match body::read(body, &state.body_bytes).await {
        Ok(body) => body,
        Err((status, text)) => return error(status, text),
    };
    client.begin(Activity::Working);
    let asked = Asked { id: ids.into_iter().next().unwrap_or_default(), parameters, body };
    queue_and_run(state, &client, work, asked).await
}

/// Dropping this future, as the time limit does, takes a waiting request out of the queue and stops a running one.
async fn queue_and_run(state: Arc<State>, client: &Client, work: Work, asked: Asked) -> Response {
    let client_closed = || StatusCode::from_u16(CLIENT_CLOSED).expect("three digits").into_response();
    let Ok(place) = state.queue.clone().try_acquire_owned() else {
        return error(StatusCode::SERVICE_UNAVAILABLE, "too many requests are waiting; try again");
    };
    let worker = tokio::select! {
        biased;
        worker = state.workers.clone().acquire_owned() => worker,
        () = client.gone(QUEUED_CHECK) => return client_closed(),
    };
    let waiting = Arc::new(());
    let interest = Arc::downgrade(&waiting);
    let running = tokio::task::spawn_blocking(move || {
        // The permits are held until the work has really ended.
        let _permits = (place, worker);
        monitor::while_wanted(interest, || work(&state.model(), asked))
    });
    let worked = tokio::select! {
        biased;
        worked = running => worked,
        () = client.gone(RUNNING_CHECK) => return client_closed(),
    };
    match worked {
        Ok(Some(Ok(Reply { json, note }))) => {
            let note = note.map(|note| [("x-note", Spelling::Http.apply(&note))]);
            ([(header::CONTENT_TYPE, JSON)], note, json).into_response()
        }
        Ok(Some(Err(cause))) => error(status_of(&cause), &Spelling::Http.apply(&cause.to_string())),
        Ok(None) | Err(_) => {
            error(StatusCode::SERVICE_UNAVAILABLE, "the request could not be finished; try again")
        }
    }
}

fn status_of(error: &Error) -> StatusCode {
    match error.kind() {
        ErrorKind::UnknownId => StatusCode::NOT_FOUND,
        ErrorKind::Limit => StatusCode::PAYLOAD_TOO_LARGE,
        _ => StatusCode::BAD_REQUEST,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_document_has_each_route_and_no_other() {
        let document: serde_json::Value = serde_json::from_str(include_str!("openapi.json")).unwrap();
        let method = |item: &serde_json::Value| item.as_object().unwrap().keys().cloned().collect::<String>();
        let listed: Vec<_> = document["paths"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(path, item)| (path.as_str(), method(item)))
            .collect();
        assert_eq!(
            listed,
            ROUTES.map(|(path, answer)| (
                path,
                if matches!(answer, Answer::Post(_)) { "post" } else { "get" }.to_owned()
            ))
        );
    }
}
