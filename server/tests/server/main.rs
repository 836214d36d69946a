//! A whole server in this process, over real sockets, on both engines.

mod access;
mod app;
mod members;
mod nodes;
mod oauth;
mod openapi;
mod port;
mod problems;
mod projects;
mod relays;
mod starting;
mod tickets;
