"""HAProxy as in deploy/haproxy.cfg, with fixed addresses and no PROXY headers."""

from pathlib import Path

from .host import Host
from .strop import HTTP_PORT, NODE_PORT

_DEFAULTS = """\
global
    maxconn 500
    nbthread 1
defaults
    mode tcp
    balance leastconn
    timeout connect 2s
    timeout client 15m
    timeout server 15m
    retries 3
    option redispatch 1
    option httpchk GET /readyz
    default-server check inter 1s fall 2 rise 1
"""


def start_balancer(host: Host, outlet: Host, outlet_server: Host, inlet_server: Host) -> None:
    """While both servers are up, it keeps the outlet on one and everyone else on the other."""
    lines = [_DEFAULTS]
    for port in (NODE_PORT, HTTP_PORT):
        lines += [
            f"listen port{port}",
            f"    bind :{port}",
            f"    use-server {outlet_server.name} if {{ src {outlet.address} }}",
            f"    use-server {inlet_server.name} unless {{ src {outlet.address} }}",
        ]
        for server in (outlet_server, inlet_server):
            lines.append(f"    server {server.name} {server.address}:{port} port {HTTP_PORT}")
    file = Path("haproxy.cfg")
    file.write_text("\n".join(lines) + "\n")
    host.start("haproxy", "haproxy", "-db", "-f", file)
    host.await_port(HTTP_PORT)
