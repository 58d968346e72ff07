package state_test

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/gateway/state"
	"github.com/yangbridge/yangbridge/snmodel"
)

func TestWhatAnAdministratorReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := open(t)
		populate(t, engine)
		subs := engine.Subscriptions()
		const replay = `"replay-support":[null],"replay-log-creation-time":"2000-01-01T00:00:00Z",`
		receiver := func(user string, sent, excluded, sequence, lag int) string {
			return fmt.Sprintf(`"receivers":{"receiver":[{"name":"%s:1","sent-event-records":"%d","excluded-event-records":"%d","state":"active",`+
				`"yangbridge:owner":"%[1]s","yangbridge:sequence":"%[4]d","yangbridge:lag":"%[5]d"}]}`, user, sent, excluded, sequence, lag)
		}
		const asJSON = `"encoding":"ietf-subscribed-notifications:encode-json",`
		for top, want := range map[string]string{
			state.Streams: `{"stream":[{"name":"NETCONF","description":` + string(encoders.AppendJSONString(nil, engine.Streams()[0].Description)) + `,` +
				replay + `"yangbridge:first-sequence":"1","yangbridge:last-sequence":"2"},` +
				`{"name":"audit","description":"<who> & \"what\"",` + replay + `"yangbridge:first-sequence":"1","yangbridge:last-sequence":"0"}]}`,
			state.Filters: `{"stream-filter":[{"name":"by-path","stream-xpath-filter":"/yangbridge:source-state[yangbridge:source='r1']"},` +
				`{"name":"by-tree","stream-subtree-filter":{"yangbridge:source-state":{"source":"r1"}}}]}`,
			state.Subscriptions: `{"subscription":[{"id":` + fmt.Sprint(subs[0].ID) + `,"stream-xpath-filter":"/yangbridge:source-state","stream":"NETCONF",` +
				`"stop-time":"2200-01-02T03:04:05Z","dscp":10,"weighting":3,"encoding":"ietf-subscribed-notifications:encode-xml",` +
				receiver("ann", 1, 1, 2, 0) + `,"yangbridge:device":"lab-1"},` +
				`{"id":` + fmt.Sprint(subs[1].ID) + `,"stream-filter-name":"by-tree","stream":"NETCONF","dscp":10,"dependency":` + fmt.Sprint(subs[0].ID) + `,` +
				asJSON + receiver("ann", 0, 0, 0, 2) + `,"yangbridge:after-sequence":"0"},` +
				`{"id":` + fmt.Sprint(subs[2].ID) + `,"stream":"audit","replay-start-time":"1999-01-01T00:00:00Z",` + asJSON + receiver("bob", 0, 0, 0, 0) + `},` +
				`{"id":` + fmt.Sprint(subs[3].ID) + `,"stream-subtree-filter":{"yangbridge:source-state":{}},"stream":"NETCONF",` +
				asJSON + receiver("bob", 0, 0, 2, 0) + `,"yangbridge:device":"core"}]}`,
		} {
			if got, want := readJSON(engine, "root", top), `{"ietf-subscribed-notifications:`+top+`":`+want+`}`; got != want {
				t.Errorf("\n got %s\nwant %s", got, want)
			}
		}
	})
}

func TestLibraryListsTheDevicesModules(t *testing.T) {
	engine := open(t)
	contentID := func() string {
		return must(state.Read(engine, "root", state.YangLibrary))[0].Child("content-id").Value
	}
	empty := contentID()
	populate(t, engine)
	if now := contentID(); now == empty || now != contentID() {
		t.Errorf("the content-id went from %s to %s and %s", empty, now, contentID())
	}
	text := readJSON(engine, "root", state.YangLibrary)
	name := regexp.MustCompile(`"device:lab-1","module-set":\["gateway","(modules-\w+)"\]`).FindStringSubmatch(text)
	if name == nil {
		t.Fatal(text)
	}
	for _, want := range []string{
		`"feature":["configured","dscp","encode-json","encode-xml",`,
		`"feature":["on-change"]`,
		`"deviation":["yangbridge"]`,
		`{"name":"default","module-set":["gateway"]}`,
		`{"name":"device:lab-2","module-set":["gateway","` + name[1] + `"]}`,
		`{"name":"` + name[1] + `","module":[{"name":"lab","revision":"2020-01-02","namespace":"urn:lab",` +
			`"submodule":[{"name":"lab-part","revision":"2020-01-01"}],"feature":["fans"],"deviation":["lab-less"]},` +
			`{"name":"lab-less","namespace":"urn:lab-less"}],"import-only-module":[{"name":"lab-types","revision":"","namespace":"urn:lab-types"}]}`,
		`"datastore":[{"name":"ietf-datastores:operational","schema":"gateway"},{"name":"ietf-datastores:running","schema":"gateway"}]`,
	} {
		if strings.Count(text, want) != 1 {
			t.Errorf("%s is not once in\n%s", want, text)
		}
	}
}

func TestRightsPruneTheState(t *testing.T) {
	const sn = "/ietf-subscribed-notifications:"
	deny := func(path string) access.Rule { return access.Rule{Path: path, Action: access.Deny} }
	others := access.Rule{Path: sn + "subscriptions", AccessOperations: "read", Action: access.Permit}
	for _, c := range []struct {
		name         string
		rules        []access.Rule
		shows, hides string
	}{
		{"by default", nil, `ann:1 "audit" by-path device:core`, "bob"},
		{"others' subscriptions", []access.Rule{others}, "ann:1 bob:1", ""},
		{"a stream", []access.Rule{{Stream: "audit", Action: access.Deny}, others}, "NETCONF bob:1", "audit 1999"},
		{"a device", []access.Rule{{Device: "core", Action: access.Deny}, others}, "device:lab-1 bob:1", "core"},
		{"a top-level node", []access.Rule{deny(sn + "filters")}, ":streams", ":filters by-path"},
		{"an entry", []access.Rule{deny(sn + "filters/stream-filter[name='by-path']")}, "stream-subtree-filter", "by-path"},
		{"a leaf", []access.Rule{deny(sn + "streams/stream[name='audit']/description")}, `"audit" description`, "<who>"},
		{"anydata", []access.Rule{deny(sn + "filters/stream-filter/stream-subtree-filter")}, "by-tree", "stream-subtree-filter"},
		{"a key, and so its entry", []access.Rule{deny(sn + "subscriptions/subscription/receivers/receiver/name")}, "stop-time", "ann sent-event-records"},
		{"an augmenting module", []access.Rule{{ModuleName: "yangbridge", Action: access.Deny}}, `ann:1 {"source":"r1"}`, "yangbridge:lag yangbridge:last-sequence"},
	} {
		t.Run(c.name, func(t *testing.T) {
			engine := open(t)
			populate(t, engine)
			if err := engine.Reconfigure(t.Context(), settings(c.rules)); err != nil {
				t.Fatal(err)
			}
			read := func(user string) (text []byte) {
				for _, n := range must(state.Read(engine, user)) {
					text = encoders.AppendJSON(text, &n)
				}
				return text
			}
			text, whole := string(read("ann")), string(read("root"))
			for word := range strings.FieldsSeq(c.shows) {
				if !strings.Contains(text, word) {
					t.Errorf("%s is missing from %s", word, text)
				}
			}
			for word := range strings.FieldsSeq(c.hides) {
				if strings.Contains(text, word) || !strings.Contains(whole, word) {
					t.Errorf("%s shows in %s, or not even to root", word, text)
				}
			}
		})
	}
}

func TestRefusals(t *testing.T) {
	engine := open(t, access.Rule{ModuleName: "ietf-netconf", RPCName: "get", Action: access.Deny})
	for _, user := range []string{"ann", "", "removed"} {
		if nodes, err := state.Read(engine, user); nodes != nil || !errors.Is(err, snmodel.AccessDenied) {
			t.Errorf("%q: got %v", user, err)
		}
	}
	if _, err := state.Read(engine, "bob", state.Streams, "nacm"); !errors.Is(err, snmodel.InvalidValue) || !strings.Contains(err.Error(), `"nacm"`) {
		t.Errorf("got %v", err)
	}
}

func TestSuspendedReceiver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine, next := open(t), settings(nil)
		next.Limits.MaxLag = 1
		if err := engine.Reconfigure(t.Context(), next); err != nil {
			t.Fatal(err)
		}
		session, _ := subscribe(t, engine, "ann", snmodel.Terms{})
		event := snmodel.Event{Root: snmodel.Yangbridge.Notification("source-state")}
		must(engine.Publish(t.Context(), gateway.Batch{Device: "r1", Events: []snmodel.Event{event, event, event}}))
		must(session.Next(t.Context()))
		if text := readJSON(engine, "ann", state.Subscriptions); !strings.Contains(text, `"state":"suspended"`) {
			t.Error(text)
		}
	})
}

func BenchmarkRead50000Subscriptions(b *testing.B) {
	engine := open(b)
	session := engine.NewSession(gateway.Peer{User: "ann"})
	defer session.Close()
	for i := range gateway.DefaultSubscriptions {
		must(session.Establish(b.Context(), gateway.Request{Terms: snmodel.Terms{Filter: snmodel.FilterSpec{XPath: fmt.Sprintf("/m:a[b=%d]", i)}}}))
	}
	for name, user := range map[string]string{"administrator": "root", "owner": "ann", "other": "bob"} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(state.Read(engine, user, state.Subscriptions))
			}
		})
	}
}
