//! The OpenAPI document, made from the table of operations and the types that they take and give.

use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::operation::Operation;
use super::server::access::Role;
use crate::engine::model::limits::MAX_ID_BYTES;

pub fn document(operations: Vec<Operation>) -> Value {
    let settings = SchemaSettings::draft2020_12().with(|it| it.definitions_path = "/components/schemas".into());
    // A field with a default is optional in a request and always there in a reply, so each side has its own schemas.
    let mut requests = settings.clone().for_deserialize().into_generator();
    let mut replies = settings.for_serialize().into_generator();
    let mut paths = json!({});
    for operation in operations {
        let (path, method) = (operation.path, operation.method.as_str().to_lowercase());
        paths[path][method] = describe(with_common_failures(operation), &mut requests, &mut replies);
    }
    let mut schemas = replies.take_definitions(true);
    schemas.extend(requests.take_definitions(true));
    schemas.sort_keys();
    let bearer = "A `read_token` or a `write_token`. A daemon that has neither asks for none.";
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "regulars",
            "version": env!("CARGO_PKG_VERSION"),
            "description": env!("CARGO_PKG_DESCRIPTION"),
            "license": {"name": "MIT", "identifier": "MIT"},
        },
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer", "description": bearer}},
        },
    })
}

fn with_common_failures(operation: Operation) -> Operation {
    let has_body = operation.body.is_some();
    let failures = [
        (true, 400, "The body, a field or a parameter is not valid."),
        (operation.role > Role::Public, 401, "The token is missing or unknown."),
        (true, 403, "The token may not do this, or the request comes from another site."),
        (has_body, 408, "The body came too slowly."),
        (has_body, 413, "The body is too large."),
        (operation.needs_state, 503, "The daemon has not caught up, or the broker does not answer in time."),
    ];
    let possible = failures.into_iter().filter(|(possible, ..)| *possible);
    possible.fold(operation, |operation, (_, status, about)| operation.fails(status, about))
}

fn describe(mut operation: Operation, requests: &mut SchemaGenerator, replies: &mut SchemaGenerator) -> Value {
    let id = operation.path.contains("{id}").then(|| {
        let schema = json!({"type": "string", "minLength": 1, "maxLength": MAX_ID_BYTES});
        json!({"name": "id", "in": "path", "required": true, "description": "The id.", "schema": schema})
    });
    let params = operation.params.iter().map(|param| {
        let (required, schema) = (param.is_required(), param.schema());
        json!({"name": param.name, "in": "query", "required": required, "description": param.about, "schema": schema})
    });
    let conditions = [
        ("If-Match", "Go ahead only if the query has one of these ETags, or with `*` if it exists."),
        ("If-None-Match", "Go ahead only if the query has none of these ETags, or with `*` if it does not exist."),
    ];
    let conditions = conditions.into_iter().filter(|_| operation.is_conditional).map(|(name, about)| {
json!({"name": name, "in": "header", "required": false, "description": about, "schema": {"type": "string"}})
});
    let mut described = json!({
        "operationId": operation.name,
        "summary": operation.summary,
        "security": if operation.role == Role::Public { json!([]) } else { json!([{"token": []}, {}]) },
        "parameters": Vec::from_iter(id.into_iter().chain(params).chain(conditions)),
    });
    if let Some(body) = operation.body {
        described["requestBody"] =
            json!({"required": true, "content": {"application/json": {"schema": body(requests)}}});
    }
    operation.outcomes.sort_by_key(|outcome| outcome.status);
    for outcome in operation.outcomes {
        let response = &mut described["responses"][outcome.status.to_string()];
        response["description"] = json!(outcome.about);
        if let Some((media_type, schema)) = outcome.content {
            response["content"][media_type]["schema"] = schema(replies).into();
        }
    }
    described
}
