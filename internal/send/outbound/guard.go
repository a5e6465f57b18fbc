// Package outbound is how rules reach the world: HTTP and plain connections
// behind an address guard, and commands.
package outbound

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
)

// guard decides where connections may go. It resolves each name itself and
// dials the address that it checked, so neither a redirect nor a second DNS
// answer gets past it.
type guard struct {
	allow   []rule // empty allows all that is not link-local
	resolve func(ctx context.Context, host string) ([]netip.Addr, error)
	dial    func(ctx context.Context, network, address string) (net.Conn, error)
}

// rule is an entry of the allow list: a network, or a name that may start with
// "*.", either with an optional port.
type rule struct {
	network    netip.Prefix
	name, port string
}

func parseRule(text string) (rule, error) {
	if network, err := netip.ParsePrefix(text); err == nil {
		return rule{network: network}, nil
	}
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host = text
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		return rule{network: netip.PrefixFrom(ip, ip.BitLen()), port: port}, nil
	}
	if host == "" || strings.ContainsAny(strings.TrimPrefix(host, "*.")+port, "*/: ") {
		return rule{}, fmt.Errorf("outbound.allow: %q is not a host, *.domain, HOST:PORT or network such as 10.0.0.0/8", text)
	}
	return rule{name: strings.ToLower(host), port: port}, nil
}

func (r rule) allows(host, port string, ip netip.Addr) bool {
	suffix, wild := strings.CutPrefix(r.name, "*")
	return (r.port == "" || r.port == port) && (r.network.Contains(ip) || r.name == host || wild && strings.HasSuffix(host, suffix))
}

// Where clouds serve their credentials, outside the link-local ranges, and the
// form in which NAT64 would carry a link-local address.
var alsoRefused = []netip.Prefix{
	netip.MustParsePrefix("fd00:ec2::/32"),
	netip.MustParsePrefix("100.100.100.200/32"),
	netip.MustParsePrefix("64:ff9b::a9fe:0/112"),
}

func (g *guard) check(host, port string, ip netip.Addr) error {
	if ip.IsLinkLocalUnicast() || ip.IsLinkLocalMulticast() || slices.ContainsFunc(alsoRefused, func(p netip.Prefix) bool { return p.Contains(ip) }) {
		return cluster.Failf(cluster.StatusUnauthorized, "%s is a link-local or metadata address, which rules may not call", ip)
	}
	if len(g.allow) > 0 && !slices.ContainsFunc(g.allow, func(r rule) bool { return r.allows(host, port, ip) }) {
		return cluster.Failf(cluster.StatusUnauthorized, "%s is not in outbound.allow of the configuration", net.JoinHostPort(host, port))
	}
	return nil
}

func (g *guard) dialContext(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	host = strings.ToLower(strings.TrimSuffix(host, "."))
	var ips []netip.Addr
	if ip, notIP := netip.ParseAddr(host); notIP == nil {
		ips = []netip.Addr{ip}
	} else if ips, err = g.resolve(ctx, host); err != nil {
		return nil, err
	}
	var refused, failed error
	for _, ip := range ips {
		ip = ip.Unmap().WithZone("")
		if err := g.check(host, port, ip); err != nil {
			refused = err
			continue
		}
		conn, err := g.dial(ctx, network, net.JoinHostPort(ip.String(), port))
		if err == nil {
			return conn, nil
		}
		failed = err
	}
	return nil, cmp.Or(failed, refused, errors.New(host+" has no address"))
}
