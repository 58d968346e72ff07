package status

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	labModule = `module lab { yang-version 1.1; namespace "urn:lab"; prefix l;
  notification alarm { leaf severity { type string; } leaf text { type string; } }
  container ports { list port { key name; leaf name { type string; }
    notification flap { description "A port has <u class=leak>flapped</u>."; leaf count { type uint8; } } } } }`
	flap = `{"lab:ports":{"port":[{"name":"eth0","flap":{"count":7}}]}}`
)

func alarm(severity, text string) string {
	return fmt.Sprintf(`{"lab:alarm":{"severity":%q,"text":%q}}`, severity, text)
}

// rig is a server on loopback, with an engine.
type rig struct {
	t      testing.TB
	server *Server
	engine *gateway.Engine
	url    string
}

func newRig(t testing.TB, config Config, settings gateway.Settings) *rig {
	return rigOn(t, config, openEngine(t, settings))
}

func rigOn(t testing.TB, config Config, engine *gateway.Engine) *rig {
	config.Logger = quiet
	socket := must(net.Listen("tcp", "127.0.0.1:0"))
	r := &rig{t: t, server: NewServer(config), engine: engine, url: "http://" + socket.Addr().String()}
	r.server.SetEngine(engine)
	done := make(chan error)
	go func() { done <- r.server.Serve(socket) }()
	t.Cleanup(func() {
		r.server.Stop(t.Context())
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return r
}

// absent is a transport that dials nothing, and so leaves its receivers connecting.
type absent struct{}

func (absent) Encodings() []snmodel.Encoding            { return []snmodel.Encoding{snmodel.EncodeJSON} }
func (absent) Form(uint32, *snmodel.Terms) gateway.Form { return nil }
func (absent) Check(gateway.Route) error                { return nil }

func (absent) Serve(ctx context.Context, _ gateway.Route, _ func(string) (*gateway.Session, error)) error {
	<-ctx.Done()
	return ctx.Err()
}

func (r *rig) connect() {
	r.engine.Connect(gateway.Outlets{Transports: map[snmodel.Transport]gateway.Transport{snmodel.TransportGRPC: absent{}}})
}

// supply gives a device a module.
func (r *rig) supply(device, text string) {
	name := strings.Fields(text)[1]
	digest := must(r.engine.KeepModule(r.t.Context(), name, "", text))
	must(r.engine.SetDeviceModules(r.t.Context(), device, []gateway.DeviceModule{{Name: name, Digest: digest}}))
}

func (r *rig) publish(stream, device string, messages ...string) {
	batch, decoder := gateway.Batch{Stream: stream, Device: device}, encoders.Decoder{Schema: r.engine.Schema(device)}
	for _, m := range messages {
		batch.Events = append(batch.Events, must(decoder.Decode([]byte(m))))
	}
	must(r.engine.Publish(r.t.Context(), batch))
}

func (r *rig) subscribe(user string, n int, request gateway.Request) {
	session := r.engine.NewSession(gateway.Peer{User: user, Address: "client-of-" + user})
	r.t.Cleanup(session.Close)
	for range n {
		must(session.Establish(r.t.Context(), request))
	}
}

func (r *rig) awaitSubscriptions(n int) {
	r.t.Helper()
	testenv.Eventually(r.t, func() bool { return r.engine.Stats().Subscriptions == n }, func() string { return fmt.Sprint(n, " subscriptions") })
}

// send makes a request, which is a POST if it has a body. Every user's password is "p". header is names and values.
func (r *rig) send(user, path, body string, want int, header ...string) (http.Header, io.Reader) {
	r.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	ctx, cancel := context.WithTimeout(r.t.Context(), time.Minute)
	r.t.Cleanup(cancel)
	request := must(http.NewRequestWithContext(ctx, method, r.url+path, strings.NewReader(body)))
	if user != "" {
		request.SetBasicAuth(user, "p")
	}
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { _ = response.Body.Close() })
	if response.StatusCode != want {
		r.t.Fatalf("%s as %q with %q gives %s, want %d", path, user, header, response.Status, want)
	}
	return response.Header, response.Body
}

func (r *rig) get(user, path string, want int, header ...string) string {
	r.t.Helper()
	_, body := r.send(user, path, "", want, header...)
	return string(must(io.ReadAll(body)))
}

func decode[T any](text string) (value T) {
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		panic(err)
	}
	return value
}

// tail opens one. next returns its next event or notice.
func (r *rig) tail(user, terms string) (next func() tailMessage) {
	r.t.Helper()
	_, body := r.send(user, "/api/tail", terms, http.StatusOK)
	lines := bufio.NewReader(body)
	return func() (m tailMessage) {
		for m.Event == nil && m.Notice == "" {
			m = decode[tailMessage](must(lines.ReadString('\n')))
		}
		return m
	}
}
