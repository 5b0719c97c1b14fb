//! Clusters that ask for credentials, or have rules of their own.

mod clusters;
mod oauth;
mod security;
