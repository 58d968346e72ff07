package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/yangbridge/yangbridge/internal/auth"
)

const (
	netconfExample  = "127.0.0.1:8300"
	restconfExample = "127.0.0.1:8443"
)

// Endpoint is a checked [Listener].
type Endpoint struct {
	// Address is host:port.
	Address string
	// Configured is false if the config says nothing of the listener.
	Configured bool
	// Files is zero, and TLS nil, for a listener in plain text.
	Files TLS
	TLS   *auth.ServerTLS
}

func (r *resolver) listeners() {
	grpc := r.listener("grpc", r.GRPC, DefaultGRPCAddress)
	http := r.listener("http", r.HTTP.Listener, DefaultHTTPAddress)
	r.claim("grpc.listen", "grpc", Socket{Network: "tcp", Address: grpc.Address})
	if socket := (Socket{Network: "tcp", Address: http.Address}); http.Configured || !socket.Overlaps(r.claims[0].Socket) {
		r.claim("http.listen", "http", socket)
	}
	r.plan.GRPC, r.plan.HTTP, r.plan.Pprof = grpc, http, r.HTTP.Pprof

	const off = "it is missing; the server is off without an address, such as "
	r.failIf(r.RESTCONF.Listen == "" && r.RESTCONF != Listener{}, "restconf.listen", off+restconfExample)
	if r.RESTCONF.Listen != "" {
		r.plan.RESTCONF = r.listener("restconf", r.RESTCONF, restconfExample)
		r.claim("restconf.listen", "restconf", Socket{Network: "tcp", Address: r.RESTCONF.Listen})
	}
	r.failIf(r.NETCONF.Listen == "" && r.NETCONF.Insecure, "netconf.listen", off+netconfExample)
	if r.NETCONF.Listen != "" {
		r.netconfListener(r.NETCONF)
	}
	r.plan.MaxSessions = r.NETCONF.MaxSessions
	r.hostKey()
}

func (r *resolver) netconfListener(l NETCONFListener) {
	const k key = "netconf.listen"
	r.plan.NETCONF = Endpoint{Address: l.Listen, Configured: true}
	if !r.checkListen(k, l.Listen, netconfExample) {
		return
	}
	r.claim(k, "netconf", Socket{Network: "tcp", Address: l.Listen})
	switch cause := exposure(l.Listen, "SSH", true, len(r.Users) > 0); {
	case cause == "":
	case l.Insecure:
		r.warn(k, "%s", cause)
	case !r.origin.isUnread("users") && !r.origin.isUnread("netconf.insecure"):
		r.fail(k, "%s; set users, or accept the risk with netconf.insecure: true", cause)
	}
}

// hostKey checks a key that the config names, unless it has yet to be made.
func (r *resolver) hostKey() {
	file := string(r.NETCONF.HostKey)
	if r.plan.HostKey = cmp.Or(file, filepath.Join(r.plan.DataDir, DefaultHostKey)); file == "" {
		return
	}
	text, err := readFile(file)
	if err == nil {
		_, err = ssh.ParsePrivateKey(text)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.fail("netconf.host-key", "cannot use %s: %v; name an SSH private key without a passphrase, or a file for the gateway to make", file, err)
	}
}

func (r *resolver) checkListen(k key, address, example string) bool {
	err := checkAddress(address)
	if err != nil {
		r.fail(k, "%v; write host:port, such as %s, or [::1]:PORT for IPv6", err, example)
	}
	return err == nil
}

func (r *resolver) listener(k key, l Listener, fallback string) Endpoint {
	e := Endpoint{Address: cmp.Or(l.Listen, fallback), Configured: l != Listener{}}
	if l.TLS != nil {
		e.Files, e.TLS = *l.TLS, r.serverTLS(k.child("tls"), *l.TLS)
	}
	if !r.checkListen(k.child("listen"), e.Address, fallback) {
		return e
	}
	unread := r.origin.isUnread
	var lacks, fixes []string
	if l.TLS == nil && !unread(k.child("tls")) {
		lacks, fixes = append(lacks, "TLS"), append(fixes, fmt.Sprintf("%s.tls", k))
	}
	if len(r.Users) == 0 && e.Files.ClientCA == "" && !unread("users") && !unread(k.child("tls.client-ca")) {
		lacks, fixes = append(lacks, "authentication"), append(fixes, fmt.Sprintf("users (or %s.tls.client-ca)", k))
	}
	if len(lacks) == 0 || auth.IsLoopback(e.Address) || unread(k.child("insecure")) {
		return e
	}
	cause := fmt.Sprintf("%s reaches beyond loopback without %s", e.Address, strings.Join(lacks, " or "))
	accept := fmt.Sprintf("%s.insecure: true", k)
	if r.origin.flags[k.child("listen")] != "" {
		accept = "--insecure"
	}
	if l.Insecure {
		r.warn(k.child("listen"), "%s", cause)
	} else {
		r.fail(k.child("listen"), "%s; set %s in the config file, or accept the risk with %s", cause, strings.Join(fixes, " and "), accept)
	}
	return e
}

var (
	hostName = regexp.MustCompile(`^[A-Za-z0-9_.-]{0,253}$`)
	dotted   = regexp.MustCompile(`^[0-9.]+$`)
)

func checkAddress(address string) error {
	if strings.Contains(address, "@") { // not quoted, since a password may stand before the @
		return errors.New("the address holds an @")
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return fmt.Errorf("%.64q is no address with a port", address)
	}
	if _, err := netip.ParseAddr(host); err != nil && (!hostName.MatchString(host) || dotted.MatchString(host)) {
		return fmt.Errorf("%.64q is no host name or IP address", host)
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("the port %.64q is not a number from 0 to 65535", port)
	}
	return nil
}

func (r *resolver) serverTLS(k key, files TLS) *auth.ServerTLS {
	readable := true
	for _, f := range []struct {
		name, what string
		path       Path
	}{{"cert", "the server's certificate", files.Cert}, {"key", "the server's private key", files.Key}, {"client-ca", "the clients' authorities", files.ClientCA}} {
		if f.path == "" && f.name == "client-ca" {
			continue
		}
		if f.path == "" {
			readable = false
			r.fail(k.child(f.name), "it is missing; name a PEM file with %s", f.what)
		} else if _, err := readFile(string(f.path)); err != nil {
			readable = false
			r.fail(k.child(f.name), "cannot read %s: %v; name a PEM file with %s", f.path, err, f.what)
		}
	}
	if !readable {
		return nil
	}
	server, err := auth.NewServerTLS(string(files.Cert), string(files.Key), string(files.ClientCA), r.logger)
	if err != nil {
		at := k
		for _, name := range []string{"cert", "key", "client-ca"} {
			if strings.HasPrefix(err.Error(), "the TLS "+name) {
				at = k.child(name)
			}
		}
		r.fail(at, "%v", err)
	}
	return server
}
