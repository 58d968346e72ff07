package state_test

import (
	"log/slog"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/gateway/state"
	"github.com/yangbridge/yangbridge/snmodel"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// open returns an engine with the administrator root, and the users ann and bob. The rules are ann's.
func open(t testing.TB, rules ...access.Rule) *gateway.Engine {
	engine := must(gateway.Open(t.Context(), gateway.Config{InMemory: true, Logger: slog.New(slog.DiscardHandler), Settings: settings(rules)}))
	t.Cleanup(func() {
		if err := engine.Close(); err != nil {
			t.Error(err)
		}
	})
	return engine
}

func settings(rules []access.Rule) gateway.Settings {
	for i := range rules {
		rules[i].Name = string(rune('a' + i))
	}
	return gateway.Settings{
		Streams: []gateway.Stream{{Name: "audit", Description: `<who> & "what"`, ExcludeFromNETCONF: true}},
		Filters: map[string]snmodel.FilterSpec{
			"by-path": {XPath: "/y:source-state[y:source='r1']", Prefixes: []snmodel.Prefix{{Name: "y", Namespace: snmodel.Yangbridge.Namespace}}},
			"by-tree": {Subtree: `<source-state xmlns="urn:yangbridge:yang:yangbridge"><source>r1</source></source-state>`},
		},
		Access: must(access.New(access.Config{
			Users:     []access.User{{Name: "root", Groups: []string{"admin"}}, {Name: "ann", Groups: []string{"g"}}, {Name: "bob"}},
			RuleLists: []access.RuleList{{Name: "l", Groups: []string{"g"}, Rules: rules}},
		})),
	}
}

func subscribe(t testing.TB, engine *gateway.Engine, user string, terms snmodel.Terms) (*gateway.Session, uint32) {
	link := gateway.NewLink(func(uint8) error { return nil })
	session := engine.NewSession(gateway.Peer{User: user, Address: user + ":1", Link: link})
	t.Cleanup(session.Close)
	return session, must(session.Establish(t.Context(), gateway.Request{Terms: terms})).ID
}

func addDevice(t testing.TB, engine *gateway.Engine, device string, modules ...gateway.DeviceModule) {
	for i, m := range modules {
		modules[i].Digest = must(engine.KeepModule(t.Context(), m.Name, "", moduleTexts[m.Name]))
	}
	must(engine.SetDeviceModules(t.Context(), device, modules))
}

var moduleTexts = map[string]string{
	"lab": `module lab { yang-version 1.1; namespace "urn:lab"; prefix l; import lab-types { prefix t; } include lab-part;
		revision 2020-01-02; feature fans; feature lamps; notification hot { leaf a { type t:heat; } leaf b { type string; } } }`,
	"lab-part":  `submodule lab-part { yang-version 1.1; belongs-to lab { prefix l; } revision 2020-01-01; }`,
	"lab-types": `module lab-types { namespace "urn:lab-types"; prefix t; typedef heat { type int8; } }`,
	"lab-less":  `module lab-less { namespace "urn:lab-less"; prefix d; import lab { prefix l; } deviation /l:hot/l:b { deviate not-supported; } }`,
	"core":      `module core { namespace "urn:core"; prefix c; }`,
}

// populate adds three devices, two records, and subscriptions with every kind of term. Of those,
// ann owns the first.
func populate(t testing.TB, engine *gateway.Engine) {
	for _, device := range []string{"lab-1", "lab-2"} {
		addDevice(t, engine, device, gateway.DeviceModule{Name: "lab", Features: []string{"fans"}}, gateway.DeviceModule{Name: "lab-part"},
			gateway.DeviceModule{Name: "lab-types", ImportOnly: true}, gateway.DeviceModule{Name: "lab-less"})
	}
	addDevice(t, engine, "core", gateway.DeviceModule{Name: "core"})
	session, id := subscribe(t, engine, "ann", snmodel.Terms{
		Device: "lab-1", Filter: snmodel.FilterSpec{XPath: "/yangbridge:source-state"}, Encoding: snmodel.EncodeXML,
		StopTime: time.Date(2200, 1, 2, 3, 4, 5, 0, time.UTC), DSCP: 10, Weighting: 3,
	})
	for _, device := range []string{"core", "lab-1"} {
		must(engine.Publish(t.Context(), gateway.Batch{Device: device, Events: []snmodel.Event{{Root: snmodel.Yangbridge.Notification("source-state")}}}))
	}
	must(session.Next(t.Context()))
	must(session.Establish(t.Context(), gateway.Request{Terms: snmodel.Terms{FilterName: "by-tree", Dependency: id, DSCP: 10, AfterSequence: new(uint64(0))}}))
	subscribe(t, engine, "bob", snmodel.Terms{Stream: "audit", ReplayStartTime: time.Date(1999, 1, 1, 0, 0, 0, 0, time.UTC)})
	subscribe(t, engine, "bob", snmodel.Terms{Device: "core", Filter: snmodel.FilterSpec{Subtree: `{"yangbridge:source-state":{}}`}})
}

// readJSON returns one top-level node, or "" if the user may not read it.
func readJSON(engine *gateway.Engine, user, top string) string {
	var text []byte
	for _, n := range must(state.Read(engine, user, top)) {
		text = encoders.AppendJSON(text, &n)
	}
	return string(text)
}
