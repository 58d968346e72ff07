package auth

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/yangbridge/yangbridge/internal/testenv"
)

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// site is an HTTPS server that answers with the user whom the client's certificate names.
type site struct {
	*ServerTLS
	url string
	log logBuffer
}

func newSite(t *testing.T, pair testenv.KeyPair, clientCA string) *site {
	s, l := &site{}, listen(t)
	var err error
	if s.ServerTLS, err = NewServerTLS(pair.CertFile, pair.KeyFile, clientCA, s.log.logger()); err != nil {
		t.Fatal(err)
	}
	server := &http.Server{
		TLSConfig: s.Config(), ErrorLog: slog.NewLogLogger(slog.DiscardHandler, 0),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			for _, chain := range r.TLS.VerifiedChains {
				user, _ := New(nil).Login(r.Context(), Credentials{Certificate: chain[0]})
				_, _ = io.WriteString(w, user+" ")
			}
			_, _ = io.WriteString(w, r.Proto)
		}),
	}
	go func() { _ = server.ServeTLS(l, "", "") }()
	t.Cleanup(func() { _ = server.Close() })
	s.url = "https://" + l.Addr().String()
	return s
}

func client(t *testing.T, config *tls.Config) *http.Client {
	c := &http.Client{Transport: &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}}
	t.Cleanup(c.CloseIdleConnections)
	return c
}

// expect checks the site's answer, where "" means that the request fails.
func (s *site) expect(t *testing.T, c *http.Client, want string) {
	t.Helper()
	var body []byte
	response, err := c.Get(s.url)
	if err == nil {
		body, err = io.ReadAll(response.Body)
		_ = response.Body.Close()
	}
	if string(body) != want {
		t.Errorf("got %q and %v, want %q", body, err, want)
	}
}

// age makes the next handshake look at the files.
func (s *site) age() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.checked = s.checked.Add(-recheckInterval)
}

func read(t *testing.T, file string) string {
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func write(t *testing.T, file, text string) {
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestCertificateIsReloadedWhenItsFilesChange(t *testing.T) {
	before, after := testenv.NewCA(t), testenv.NewCA(t)
	pair, renewed := before.Server(), after.Server()
	s := newSite(t, pair, "")
	connected := client(t, before.ClientConfig())
	s.expect(t, connected, "HTTP/2.0")

	write(t, pair.CertFile, read(t, renewed.CertFile)) // and the key is still the old one
	for range 3 {
		s.age()
		s.expect(t, client(t, before.ClientConfig()), "HTTP/2.0")
	}
	if log := s.log.String(); strings.Count(log, "the old ones stay in use") != 1 || strings.Contains(log, read(t, pair.KeyFile)[30:60]) {
		t.Errorf("the log is\n%s", log)
	}

	write(t, pair.KeyFile, read(t, renewed.KeyFile))
	s.age()
	s.expect(t, client(t, after.ClientConfig()), "HTTP/2.0")
	s.expect(t, client(t, before.ClientConfig()), "")
	s.expect(t, connected, "HTTP/2.0")
}

func TestMutualTLSFollowsItsAuthorities(t *testing.T) {
	servers, before, after := testenv.NewCA(t), testenv.NewCA(t), testenv.NewCA(t)
	s := newSite(t, servers.Server(), before.File)
	ann, bob := servers.ClientConfig(before.Client("ann")), servers.ClientConfig(after.Client("bob"))
	ann.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	s.expect(t, client(t, ann), "ann HTTP/2.0")
	s.expect(t, client(t, bob), "")
	s.expect(t, client(t, servers.ClientConfig()), "")
	s.expect(t, client(t, servers.ClientConfig(before.Server())), "")

	write(t, before.File, "")
	if s.Reload() == nil {
		t.Error("an empty client-ca was accepted")
	}
	s.expect(t, client(t, ann), "ann HTTP/2.0")
	s.expect(t, client(t, bob), "")

	write(t, before.File, "\uFEFF"+strings.ReplaceAll(read(t, after.File), "\n", "\r\n"))
	if err := s.Reload(); err != nil {
		t.Fatal(err)
	}
	s.expect(t, client(t, ann), "")
	s.expect(t, client(t, bob), "bob HTTP/2.0")
}

func TestVersionsAndProtocols(t *testing.T) {
	ca := testenv.NewCA(t)
	s := newSite(t, ca.Server(), "")
	for version, want := range map[uint16]string{tls.VersionTLS11: "", tls.VersionTLS12: "HTTP/2.0", tls.VersionTLS13: "HTTP/2.0"} {
		s.expect(t, client(t, &tls.Config{RootCAs: ca.Pool, MinVersion: version, MaxVersion: version}), want)
	}
	http1 := ca.ClientConfig()
	http1.NextProtos = []string{"http/1.1"}
	s.expect(t, &http.Client{Transport: &http.Transport{TLSClientConfig: http1}}, "HTTP/1.1")

	server, l := grpc.NewServer(grpc.Creds(credentials.NewTLS(s.Config()))), listen(t)
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	go func() { _ = server.Serve(l) }()
	defer server.Stop()
	conn, err := grpc.NewClient(l.Addr().String(), grpc.WithTransportCredentials(credentials.NewTLS(ca.ClientConfig())))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	if _, err := grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{}); err != nil {
		t.Error(err)
	}
}

func TestBadFilesAreNamed(t *testing.T) {
	ca := testenv.NewCA(t)
	pair, other, cut := ca.Server(), ca.Server(), ca.Server()
	write(t, cut.CertFile, read(t, pair.CertFile)+read(t, ca.File)[:200])
	for _, c := range [][4]string{
		{pair.CertFile, "", "", "both cert and key"},
		{pair.CertFile + "x", pair.KeyFile, "", "reading the TLS cert"},
		{pair.KeyFile, pair.CertFile, "", pair.KeyFile + ": it holds no certificate"},
		{pair.CertFile, other.KeyFile, "", "the TLS key " + other.KeyFile},
		{cut.CertFile, pair.KeyFile, "", "damaged or cut short"},
		{pair.CertFile, pair.KeyFile, pair.KeyFile, "the TLS client-ca " + pair.KeyFile},
	} {
		if _, err := NewServerTLS(c[0], c[1], c[2], nil); err == nil || !strings.Contains(err.Error(), c[3]) {
			t.Errorf("got %v, want %q", err, c[3])
		}
	}
}

func TestExpiredCertificateReplacesNone(t *testing.T) {
	ca := testenv.NewCA(t)
	pair, expired := ca.Server(), ca.Issue(&x509.Certificate{NotAfter: time.Now().Add(-time.Hour)})
	if log := newSite(t, expired, "").log.String(); !strings.Contains(log, "has expired") {
		t.Errorf("at the start, the log is %q", log)
	}
	s := newSite(t, pair, "")
	write(t, pair.CertFile, read(t, expired.CertFile))
	write(t, pair.KeyFile, read(t, expired.KeyFile))
	if err := s.Reload(); err == nil || !strings.Contains(err.Error(), "expired at") {
		t.Errorf("got %v", err)
	}
	s.expect(t, client(t, ca.ClientConfig()), "HTTP/2.0")
}
