package config

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Socket is a place to listen.
type Socket struct {
	// Network is "tcp" or "udp", and Address is host:port.
	Network, Address string
	// Shared marks call home, whose sources can have one socket between them.
	Shared bool
}

// SharedWith reports whether one socket serves both.
func (s Socket) SharedWith(o Socket) bool { return s.Shared && s == o }

// Overlaps reports whether the two cannot each be bound. It resolves no name but localhost.
func (s Socket) Overlaps(o Socket) bool {
	a, b := s.parse(), o.parse()
	return s.Network == o.Network && a.port == b.port && a.port != 0 && (a.covers(b) || b.covers(a))
}

type place struct {
	host string
	ip   netip.Addr
	port uint64
}

func (s Socket) parse() (p place) {
	host, port, _ := net.SplitHostPort(s.Address)
	if p.host = strings.ToLower(host); p.host == "localhost" {
		p.host = "127.0.0.1"
	}
	if ip, err := netip.ParseAddr(p.host); err == nil {
		p.ip = ip.Unmap()
		p.host = p.ip.String()
	}
	p.port, _ = strconv.ParseUint(port, 10, 16)
	return p
}

func (p place) covers(o place) bool {
	return p.host == o.host || p.host == "" || p.host == "::" || p.host == "0.0.0.0" && !o.ip.Is6()
}

// claim is a socket that a part of the config has asked for.
type claim struct {
	Socket
	owner string
}

// claim checks that the socket at k is nobody else's.
func (r *resolver) claim(k key, owner string, s Socket) {
	for _, first := range r.claims {
		switch {
		case s.SharedWith(first.Socket):
			return
		case !s.Overlaps(first.Socket):
			continue
		case s.Shared && first.Shared:
			r.fail(k, "%s listens on %s; to share that, spell the address the same", first.owner, first.Address)
		default:
			r.fail(k, "%s listens on %s too; give each its own port", first.owner, first.Address)
		}
		return
	}
	r.claims = append(r.claims, claim{s, owner})
}

func sourceOwner(p *SourcePlan) string { return fmt.Sprintf("the source %.64q", p.Name) }
