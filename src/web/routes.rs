//! Which path does what, and how much work may run at once.

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    http::{StatusCode, Uri, header},
    middleware,
    response::Response,
    routing::get,
};
use tokio::{sync::Semaphore, time::timeout};

use super::{
    Logger, api,
    context::RequestContext,
    guard::{self, Guard},
    metrics, pages,
    parameters::Parameters,
    reply::{self, LONGEST_REQUEST, Reply},
};
use crate::model::Result;

const WORKERS_EACH: usize = 2;
const LONGEST_QUEUE: Duration = Duration::from_secs(20);

/// A path, the parameters that it takes, and what answers it.
type Route = (
    &'static str,
    &'static [&'static str],
    fn(&RequestContext, &mut Reply) -> Result<()>,
);

const RECORDS: &[&str] = &["meter", "from", "to", "format", "decimal_comma"];
const HISTORY: &[&str] = &["meter", "period", "date"];
const BILL: &[&str] = &["month", "from", "to", "tenant", "format", "decimal_comma"];

/// These have workers of their own, so that downloads cannot hide the logger's state.
const LIGHT: &[Route] = &[
    ("/", &[], pages::overview::page),
    ("/live", &[], pages::overview::part),
    ("/meter", HISTORY, pages::meter::page),
    ("/meter/live", &["meter"], pages::meter::live_part),
    ("/meter/history", HISTORY, pages::meter::history_part),
    ("/api/status", &["format"], api::status),
    ("/metrics", &[], metrics::write),
];
const HEAVY: &[Route] = &[
    ("/api/readings", RECORDS, api::readings),
    (
        "/api/intervals",
        &["meter", "from", "to", "every", "format", "decimal_comma"],
        api::intervals,
    ),
    ("/api/gaps", RECORDS, api::gaps),
    ("/api/events", RECORDS, api::events),
    ("/api/bill", BILL, api::bill),
    ("/statement", BILL, api::statement),
    ("/billing", &["month"], pages::billing::page),
    ("/billing/live", &[], pages::costs::part),
    ("/api/costs", &["format", "decimal_comma"], api::costs),
    ("/balance", &["month"], pages::balance::page),
    (
        "/api/balance",
        &["month", "from", "to", "format", "decimal_comma"],
        api::balance,
    ),
    ("/invoices", &["year"], pages::invoices::page),
    (
        "/invoice",
        &["number", "format", "decimal_comma"],
        api::invoice,
    ),
    (
        "/api/invoices",
        &["tenant", "from", "to", "format", "decimal_comma"],
        api::invoices,
    ),
];

pub fn router(logger: Arc<dyn Logger>, guard: Guard) -> Router {
    let mut router = Router::new();
    for routes in [LIGHT, HEAVY] {
        let workers = Arc::new(Semaphore::new(WORKERS_EACH));
        for &route in routes {
            let logger = logger.clone();
            let workers = workers.clone();
            router = router.route(
                route.0,
                get(move |uri: Uri| answer(route, uri, logger, workers)),
            );
        }
    }
    let health = async move || match logger.running().storage_error {
        None => (StatusCode::OK, "ok\n"),
        Some(_) => (
            StatusCode::SERVICE_UNAVAILABLE,
            "readings cannot be stored\n",
        ),
    };
    router
        .route("/healthz", get(health))
        .route(
            "/page.js",
            get((
                [(header::CONTENT_TYPE, "text/javascript")],
                include_str!("pages/page.js"),
            )),
        )
        .fallback(async |uri: Uri| {
            reply::refusal(
                uri.path(),
                StatusCode::NOT_FOUND,
                "there is nothing at this address",
            )
        })
        .layer(middleware::from_fn_with_state(
            Arc::new(guard),
            guard::check,
        ))
}

async fn answer(
    (path, known, write): Route,
    uri: Uri,
    logger: Arc<dyn Logger>,
    workers: Arc<Semaphore>,
) -> Response {
    let asked = match Parameters::parse(uri.query().unwrap_or_default(), known) {
        Ok(asked) => asked,
        Err(failure) => return reply::failure(path, &failure),
    };
    let busy = || {
        reply::refusal(
            path,
            StatusCode::SERVICE_UNAVAILABLE,
            "the logger is busy; try again, or ask for less",
        )
    };
    let Ok(Ok(turn)) = timeout(LONGEST_QUEUE, workers.acquire_owned()).await else {
        return busy();
    };
    let (mut reply, response) = Reply::new();
    tokio::task::spawn_blocking(move || {
        let outcome =
            RequestContext::begin(logger, asked).and_then(|context| write(&context, &mut reply));
        reply.finish(outcome);
        drop(turn);
    });
    match timeout(LONGEST_REQUEST, response).await {
        Ok(Ok(Ok(response))) => response,
        Ok(Ok(Err(failure))) => reply::failure(path, &failure),
        _ => busy(),
    }
}
