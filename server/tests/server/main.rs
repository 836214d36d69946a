//! A whole server in this process, over real sockets, on both engines.

mod access;
mod app;
mod governed;
mod member_details;
mod members;
mod nodes;
mod oauth;
mod openapi;
mod policies;
mod port;
mod problems;
mod projects;
mod reference;
mod relays;
mod removal;
mod starting;
mod tickets;
