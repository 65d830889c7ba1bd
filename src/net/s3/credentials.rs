//! The key that requests are signed with: that of the settings, of the environment, or of a role.
//!
//! They are tried in the order of AWS's own tools. `object_store` fetches a role's key, and renews it in time.

use super::{Variables, crypto::OpenSsl, failure::fault, server::Server};
use crate::{
    base::{
        fault::{Fault, PeerRole, Result},
        text,
    },
    net::fetch::Fetch,
    protocol::mime::Headers,
    registry::Config,
};
use http_body_util::BodyExt;
use object_store::{
    ClientOptions, RetryConfig,
    aws::{AmazonS3Builder, AmazonS3ConfigKey as ConfigKey, AwsCredential, AwsCredentialProvider},
    client::{HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService},
};
use std::{fmt, sync::Arc, time::Duration};
use tokio::runtime::Handle;
use url::Url;

/// These services are on the machine or next to it. Where there is none, nothing answers at all.
const LOCAL_TIMEOUT: Duration = Duration::from_secs(3);
const STS_TIMEOUT: Duration = Duration::from_secs(20);
const HOW_TO_GIVE_A_KEY: &str = "give one with --s3-key-id and --s3-secret";

pub(super) struct Credentials {
    /// Where the key comes from, for people.
    pub origin: &'static str,
    source: Source,
}

enum Source {
    Fixed(Arc<AwsCredential>),
    Role(AwsCredentialProvider),
}

/// How `object_store` is to get a role's key.
struct Role {
    origin: &'static str,
    options: Vec<(ConfigKey, String)>,
    is_local: bool,
}

impl Credentials {
    pub fn find(config: &Arc<Config>, server: &Server, variable: Variables) -> Result<Credentials> {
        let settings = &config.settings().s3;
        let fixed = |origin, key_id: &str, secret: &str, token| {
            let key = AwsCredential { key_id: key_id.trim().to_owned(), secret_key: secret.trim().to_owned(), token };
            Ok(Credentials { origin, source: Source::Fixed(Arc::new(key)) })
        };

        match (&settings.key_id, &settings.secret) {
            (Some(key_id), Some(secret)) => return fixed("--s3-key-id and --s3-secret", key_id, secret.reveal(), None),
            (None, None) => {}
            _ => return Err(fault("--s3-key-id and --s3-secret go together, and only one of them is set")),
        }

        const VARIABLES: &str = "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
        match (variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY")) {
            (Some(key_id), Some(secret)) => fixed(VARIABLES, &key_id, &secret, variable("AWS_SESSION_TOKEN")),
            (None, None) => Role::find(server, variable)?.into_credentials(config),
            _ => Err(fault(format!("{VARIABLES} go together, and only one of them is set"))),
        }
    }

    /// For a role it may wait for a server.
    pub fn key(&self, runtime: &Handle) -> Result<Arc<AwsCredential>> {
        match &self.source {
            Source::Fixed(key) => Ok(key.clone()),
            Source::Role(provider) => runtime.block_on(provider.get_credential()).map_err(|error| {
                let text = format!("no key for S3 has come from {}: {}", self.origin, reason(&error));
                fault(text).and(format!("if there is no such role, {HOW_TO_GIVE_A_KEY}"))
            }),
        }
    }
}

/// The innermost error, since the outer ones only repeat the request.
fn reason(error: &object_store::Error) -> String {
    let mut innermost: &(dyn std::error::Error + 'static) = error;
    while let Some(source) = innermost.source() {
        innermost = source;
    }
    match innermost.downcast_ref::<Fault>() {
        Some(fault) => fault.text.clone(),
        None => text::printable(text::clip(&innermost.to_string(), 400)).into_owned(),
    }
}

impl Role {
    fn find(server: &Server, variable: Variables) -> Result<Role> {
        if let (Some(file), Some(arn)) = (variable("AWS_WEB_IDENTITY_TOKEN_FILE"), variable("AWS_ROLE_ARN")) {
            let usual_sts = || format!("https://sts.{}.{}", server.region, server.aws_domain());
            let options = vec![
                (ConfigKey::WebIdentityTokenFile, file),
                (ConfigKey::RoleArn, arn),
                (ConfigKey::RoleSessionName, variable("AWS_ROLE_SESSION_NAME").unwrap_or_else(|| "p2pagent".into())),
                (ConfigKey::StsEndpoint, variable("AWS_ENDPOINT_URL_STS").unwrap_or_else(usual_sts)),
            ];
            return Ok(Role { origin: "the role of the web identity", options, is_local: false });
        }

        let of_container = |options| Ok(Role { origin: "the container's role", options, is_local: true });
        if let Some(path) = variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI") {
            return of_container(vec![(ConfigKey::ContainerCredentialsRelativeUri, path)]);
        }
        if let Some(url) = variable("AWS_CONTAINER_CREDENTIALS_FULL_URI") {
            let Some(file) = variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE") else {
                return Err(fault("AWS_CONTAINER_CREDENTIALS_FULL_URI needs AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"));
            };
            return of_container(vec![
                (ConfigKey::ContainerCredentialsFullUri, url),
                (ConfigKey::ContainerAuthorizationTokenFile, file),
            ]);
        }

        // An instance's key is worth nothing to a server that is not AWS's, and must not be shown to one by chance.
        let service = variable("AWS_EC2_METADATA_SERVICE_ENDPOINT");
        let is_disabled = variable("AWS_EC2_METADATA_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"));
        if is_disabled || (service.is_none() && !server.is_aws()) {
            return Err(fault("there is no key for S3").and(HOW_TO_GIVE_A_KEY));
        }
        let option = service.map(|url| (ConfigKey::MetadataEndpoint, url.trim_end_matches('/').to_owned()));
        Ok(Role { origin: "the instance's role", options: Vec::from_iter(option), is_local: true })
    }

    fn into_credentials(self, config: &Arc<Config>) -> Result<Credentials> {
        // Only the builder of a whole client can make a provider, and it wants some bucket's name.
        let mut builder = AmazonS3Builder::new()
            .with_bucket_name("unused")
            .with_crypto_provider(Arc::new(OpenSsl))
            .with_http_connector(RoleService { config: config.clone(), is_local: self.is_local })
            .with_retry(RetryConfig { max_retries: 1, ..RetryConfig::default() });
        for (key, value) in self.options {
            builder = builder.with_config(key, value);
        }

        let client = builder.build().map_err(|error| fault(format!("{}: {}", self.origin, reason(&error))))?;
        Ok(Credentials { origin: self.origin, source: Source::Role(client.credentials().clone()) })
    }
}

/// Our HTTP client, as `object_store` uses it to ask for a role's key.
#[derive(Clone)]
struct RoleService {
    config: Arc<Config>,
    /// It is never reached through the proxy.
    is_local: bool,
}

impl fmt::Debug for RoleService {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("RoleService")
    }
}

impl HttpConnector for RoleService {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait::async_trait]
impl HttpService for RoleService {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (head, body) = request.into_parts();
        let url = Url::parse(&head.uri.to_string());
        let url = url.map_err(|error| HttpError::new(HttpErrorKind::InvalidRequest, error))?;

        let mut headers = Headers::default();
        for (name, value) in &head.headers {
            headers.push(name.as_str(), value.as_bytes());
        }

        let fetch = Fetch {
            method: head.method,
            headers,
            body: body.collect().await?.to_bytes().to_vec(),
            proxy: self.config.settings().s3.proxy.clone().filter(|_| !self.is_local),
            timeout: if self.is_local { LOCAL_TIMEOUT } else { STS_TIMEOUT },
            ..Fetch::get(PeerRole::TokenServer, url)
        };
        let fetched = fetch.send(&self.config).await.map_err(|fault| HttpError::new(HttpErrorKind::Unknown, fault))?;

        let response = hyper::Response::builder().status(fetched.status).body(fetched.body.into());
        response.map_err(|error| HttpError::new(HttpErrorKind::Decode, error))
    }
}
