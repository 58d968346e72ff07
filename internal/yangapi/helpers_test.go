package yangapi_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/internal/yangapi"
	"github.com/yangbridge/yangbridge/internal/yangapi/yangtest"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// envelope declares prefixes outside what it wraps, as an rpc element may.
const envelope = `<rpc xmlns="urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications" xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0"
	xmlns:yp="urn:ietf:params:xml:ns:yang:ietf-yang-push" xmlns:ds="urn:ietf:params:xml:ns:yang:ietf-datastores"
	xmlns:yb="urn:yangbridge:yang:yangbridge" xmlns:l="urn:lab">`

// parse returns what holds the given XML elements or JSON members.
func parse(text string) *yangapi.Element {
	if strings.HasPrefix(text, "{") {
		return must(yangapi.Parse([]byte(text), snmodel.EncodeJSON))
	}
	return must(yangapi.Parse([]byte(envelope+text+"</rpc>"), snmodel.EncodeXML)).Children[0]
}

func asJSON(nodes ...snmodel.Node) string {
	return strings.ReplaceAll(string(encoders.AppendJSONValue(nil, new(snmodel.Module{}.Container("", nodes...)))), "ietf-subscribed-notifications:", "")
}

func asXML(nodes ...snmodel.Node) string {
	var text []byte
	for _, n := range nodes {
		text = encoders.AppendXML(text, &n)
	}
	return string(text)
}

const labModule = `module lab { namespace "urn:lab"; prefix l; revision 2020-01-02;
	notification hot { leaf heat { type int8; } } }`

// fromFile has everything that a subscription to a stream can have.
var fromFile = gateway.Configured{
	ID: 1, ConfiguredReplay: true, NoResume: true, Origin: gateway.Origin{Interface: "lo"},
	Terms: snmodel.Terms{
		Device: "r1", Filter: snmodel.FilterSpec{XPath: "/lab:hot[heat > 3]"}, StopTime: time.Date(2200, 1, 2, 3, 4, 5, 6, time.UTC),
		Encoding: snmodel.EncodeXML, DSCP: 10, Weighting: 3, Dependency: 2, Transport: snmodel.TransportGRPC, Purpose: "<audit> & more",
	},
	Receivers: []gateway.Receiver{
		{Name: "z", User: "ann", ConnectTimeout: 1500 * time.Microsecond, Endpoint: gateway.Endpoint{Address: "127.0.0.1:1", Insecure: true}},
		{Name: "a", Endpoint: gateway.Endpoint{
			Address: "127.0.0.1:2", Path: "/p", TLS: true, CACertificates: "CA\n", ServerName: "a.example",
			Certificate: "CERT\n", Key: "secret key", Username: "gw", Password: "secret word",
		}},
	},
}

// open returns the administrator of an engine whose file has a subscription and filters. The user
// ann may write filters, but not read the one called hidden.
func open(t testing.TB) yangapi.Caller {
	const filters = "/ietf-subscribed-notifications:filters"
	engine := must(gateway.Open(t.Context(), gateway.Config{InMemory: true, Logger: slog.New(slog.DiscardHandler), Settings: gateway.Settings{
		Modules:          []schema.Source{{Name: "lab.yang", Text: labModule}},
		Filters:          map[string]snmodel.FilterSpec{"file": {Subtree: `{"lab:hot":{"heat":4}}`}},
		SelectionFilters: map[string]snmodel.FilterSpec{"file": {XPath: "/ietf-subscribed-notifications:streams/stream"}},
		Subscriptions:    []gateway.Configured{fromFile},
		Access: must(access.New(access.Config{
			Users: []access.User{{Name: "root", Groups: []string{"admin"}}, {Name: "ann", Groups: []string{"g"}}, {Name: "bob"}},
			RuleLists: []access.RuleList{{Name: "l", Groups: []string{"g"}, Rules: []access.Rule{
				{Name: "a", Path: filters + "/stream-filter[name='hidden']", Action: access.Deny},
				{Name: "b", Path: filters, Action: access.Permit},
				{Name: "c", Device: "secret", Action: access.Deny},
			}}},
		})),
	}}))
	engine.Connect(yangtest.Outlets())
	t.Cleanup(func() {
		if err := engine.Close(); err != nil {
			t.Error(err)
		}
	})
	return yangapi.Caller{Engine: engine, User: "root"}
}

func as(c yangapi.Caller, user string) yangapi.Caller {
	c.User = user
	return c
}

func withSession(t testing.TB, c yangapi.Caller) yangapi.Caller {
	c.Session = c.Engine.NewSession(gateway.Peer{User: c.User, Link: gateway.NewLink(func(uint8) error { return nil })})
	t.Cleanup(c.Session.Close)
	return c
}

func readRPC(text string) (*yangapi.Operation, error) {
	e := parse(text).Children[0]
	if e.Name == "action" {
		return yangapi.ReadAction(e)
	}
	return yangapi.ReadRPC(e.Module, e.Name, e)
}

func call(t testing.TB, c yangapi.Caller, text string) ([]snmodel.Node, error) {
	op, err := readRPC(text)
	if err != nil {
		return nil, err
	}
	return c.Do(t.Context(), op)
}

func edit(t testing.TB, c yangapi.Caller, op yangapi.Op, text string) error {
	_, err := c.Edit(t.Context(), false, yangapi.Change{Op: op, Data: parse(text)})
	return err
}

// path reads an api-path whose first step is of ietf-subscribed-notifications.
func path(text string) yangapi.Path {
	return must(yangapi.ParsePath("/ietf-subscribed-notifications:" + text))
}

// expect checks that an error's RESTCONF form has all of the parts between bars, or that there is
// no error if there are none.
func expect(t testing.TB, err error, parts string) {
	t.Helper()
	if err == nil || parts == "" {
		if err != nil || parts != "" {
			t.Errorf("got %v, want %q", err, parts)
		}
		return
	}
	text := asJSON(yangapi.AsError(err).Errors())
	for part := range strings.SplitSeq(parts, "|") {
		if !strings.Contains(text, part) {
			t.Errorf("%s is not in %s", part, text)
		}
	}
}

func equal(t testing.TB, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

// secrets returns the configuration with its passwords and keys.
func secrets(t testing.TB, c yangapi.Caller) (all gateway.Configuration) {
	expect(t, c.Engine.Edit(t.Context(), gateway.Editor{User: "root", DryRun: true}, func(config *gateway.Configuration) error {
		all = *config
		return nil
	}), "")
	return all
}
