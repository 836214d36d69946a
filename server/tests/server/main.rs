//! A whole server in this process, over real sockets, on both engines.

mod access;
mod app;
mod browser;
mod cluster;
mod controller;
mod governed;
mod member_details;
mod members;
mod nodes;
mod oauth;
mod openapi;
mod pages;
mod policies;
mod port;
mod problems;
mod projects;
mod provider;
mod reference;
mod relays;
mod removal;
mod rights;
mod sessions;
mod starting;
mod tickets;
mod tokens;
mod users;
