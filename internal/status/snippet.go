package status

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/yangbridge/yangbridge/snmodel"
)

// passwordVariable keeps the password out of snippets.
const passwordVariable = "YANGBRIDGE_PASSWORD"

// snippet is a collector's subscription to one notification. Any of its texts may be a device's.
type snippet struct {
	endpoint           Endpoint
	path, name, target string
	// user is empty if no password is needed.
	user string
}

// gnmiEndpoint returns the gRPC listener. If that is on all addresses, it gets the host of the page.
func (c *call) gnmiEndpoint() (e Endpoint) {
	if i := slices.IndexFunc(c.config.Endpoints, func(e Endpoint) bool { return e.Name == "grpc" }); i >= 0 {
		e = c.config.Endpoints[i]
	}
	if host, port, err := net.SplitHostPort(e.Address); err == nil && net.ParseIP(host).IsUnspecified() {
		e.Address = net.JoinHostPort(cmp.Or((&url.URL{Host: c.r.Host}).Hostname(), "localhost"), port)
	}
	return e
}

// gnmiTarget returns the target for a device and a stream, either of which may be empty.
func gnmiTarget(device, stream string) (string, error) {
	for _, name := range []string{device, stream} {
		if err := snmodel.CheckName(name); name != "" && err != nil {
			return "", snmodel.InvalidValue.Errorf("%v", err)
		}
	}
	if stream == "" || stream == snmodel.DefaultStream {
		return cmp.Or(device, "*"), nil
	}
	return cmp.Or(device, "*") + "@" + stream, nil
}

func (s snippet) gnmic() string {
	lines := []string{"gnmic --address " + shellWord(s.endpoint.Address)}
	if !s.endpoint.TLS {
		lines[0] += " --insecure"
	} else if lines[0] += " --tls-ca ca.pem"; s.endpoint.ClientCA {
		lines = append(lines, "--tls-cert client.pem --tls-key client.key")
	}
	if s.user != "" {
		lines = append(lines, "--username "+shellWord(s.user)+` --password "$`+passwordVariable+`"`)
	}
	return strings.Join(append(lines, "subscribe --stream-mode on-change --target "+shellWord(s.target), "--path "+shellWord(s.path)), " \\\n  ")
}

func (s snippet) telegraf() string {
	lines := []string{"[[inputs.gnmi]]", "addresses = [" + tomlString(s.endpoint.Address) + "]", "target = " + tomlString(s.target)}
	if s.endpoint.TLS {
		lines = append(lines, "tls_enable = true", `tls_ca = "ca.pem"`)
	}
	if s.endpoint.ClientCA {
		lines = append(lines, `tls_cert = "client.pem"`, `tls_key = "client.key"`)
	}
	if s.user != "" {
		lines = append(lines, "username = "+tomlString(s.user), `password = "${`+passwordVariable+`}"`)
	}
	return strings.Join(append(lines, "[[inputs.gnmi.subscription]]",
		"  name = "+tomlString(strings.ReplaceAll(s.name, "-", "_")), "  path = "+tomlString(s.path), `  subscription_mode = "on_change"`), "\n  ")
}

func (s snippet) note() string {
	var notes []string
	if s.user != "" {
		notes = append(notes, "Both take the password from the environment variable "+passwordVariable+".")
	}
	if s.endpoint.TLS {
		notes = append(notes, "ca.pem is the authority that has signed the gateway's certificate.")
	}
	if s.endpoint.ClientCA {
		notes = append(notes, "client.pem and client.key are the collector's own.")
	}
	return strings.Join(notes, " ")
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./:@-]+$`)

// shellWord quotes a text for a POSIX shell.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// tomlString quotes a text for Telegraf, which looks for variables and comments before it parses TOML.
func tomlString(text string) string {
	var b strings.Builder
	for _, r := range text {
		switch {
		case unicode.IsPrint(r) && !strings.ContainsRune(`"'\$#`, r):
			b.WriteRune(r)
		case r <= 0xFFFF:
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			fmt.Fprintf(&b, `\U%08X`, r)
		}
	}
	return `"` + b.String() + `"`
}
