package yangapi_test

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/internal/yangapi"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

// linter runs yanglint with the official modules, yangbridge and lab.
type linter struct {
	*testing.T
	program string
	args    []string
}

func newLinter(t *testing.T) *linter {
	t.Parallel()
	official := testenv.Shared(t, "yang/ietf")
	l := &linter{T: t, program: testenv.Program(t, "yanglint"), args: []string{"-p", official}}
	for _, name := range []string{"ietf-subscribed-notifications", "ietf-yang-push", "ietf-restconf-subscribed-notifications", "ietf-datastores"} {
		l.args = append(l.args, must(filepath.Glob(filepath.Join(official, name+"@*")))...)
	}
	l.args = append(l.args, filepath.Join(testenv.Root(t), "snmodel", "schema", "builtin", "yangbridge.yang"), l.file("lab.yang", labModule))
	return l
}

func (l *linter) file(name, text string) string {
	name = filepath.Join(l.TempDir(), name)
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		l.Fatal(err)
	}
	return name
}

// both returns files with the trees as XML and as JSON.
func (l *linter) both(trees ...snmodel.Node) []string {
	return []string{
		l.file("data.xml", asXML(trees...)),
		l.file("data.json", string(encoders.AppendJSONValue(nil, new(snmodel.Module{}.Container("", trees...))))),
	}
}

func (l *linter) run(kind string, rest ...string) (string, error) {
	output, err := exec.Command(l.program, append(append([]string{"-t", kind, "-f", "json"}, l.args...), rest...)...).CombinedOutput()
	return string(output), err
}

// accept has yanglint print the data again, and looks for words in that.
func (l *linter) accept(kind, words string, rest ...string) {
	l.Helper()
	output, err := l.run(kind, rest...)
	if err != nil || strings.Contains(output, "err :") {
		l.Fatalf("%v: %s", err, output)
	}
	for word := range strings.FieldsSeq(words) {
		if !strings.Contains(output, word) {
			l.Errorf("%s is not in %s", word, output)
		}
	}
}

func TestYanglintAcceptsReads(t *testing.T) {
	l, root := newLinter(t), withSession(t, open(t))
	root.URI = func(uint32) string { return "https://h/u" }
	must(call(t, root, establish(operational+periodic+"<yp:selection-filter-ref>file</yp:selection-filter-ref>")))
	must(call(t, root, establish(stream)))
	expect(t, root.Engine.Edit(t.Context(), gateway.Editor{User: "root"}, func(c *gateway.Configuration) error {
		receivers := fromFile.Receivers[:1]
		c.SelectionFilters["tree"] = snmodel.FilterSpec{Subtree: `{"ietf-subscribed-notifications:streams":{}}`}
		c.Subscriptions[2] = gateway.Configured{ID: 2, Receivers: receivers, Origin: gateway.Origin{VRF: "red", Address: netip.IPv6Loopback()},
			Terms: snmodel.Terms{Stream: "missing", Filter: c.Filters["file"], Transport: snmodel.TransportGRPC}}
		c.Subscriptions[3] = gateway.Configured{ID: 3, Receivers: receivers, Terms: snmodel.Terms{
			Transport: snmodel.TransportGRPC, Filter: c.SelectionFilters["file"],
			Push: &snmodel.Push{OnChange: true, DampeningPeriod: 5, NoSyncOnStart: true, ExcludedChanges: []snmodel.ChangeType{snmodel.ChangeMove}},
		}}
		return nil
	}), "")
	const configured = "source-vrf source-interface stream-subtree-filter datastore-subtree-filter datastore-xpath-filter excluded-change yangbridge:ca-certificates"
	for _, file := range l.both(must(root.Read(yangapi.Query{Content: yangapi.Config}))...) {
		l.accept("config", configured, file)
	}
	all := must(root.Read(yangapi.Query{Filter: parse("<streams/><filters/><subscriptions/>").Subtree()}))
	for _, file := range l.both(all...) {
		l.accept("data", configured+` "invalid" "connecting" yangbridge:detail yangbridge:from-file selection-filter-ref https://h/u`, file)
	}
	if _, err := l.run("config", l.both(all...)[0]); err == nil {
		t.Error("state passed for configuration")
	}
}

func TestYanglintAcceptsOutput(t *testing.T) {
	l, root := newLinter(t), open(t)
	sn := snmodel.SubscribedNotifications
	output := yangapi.Established(gateway.Reply{ID: 5, ReplayStartTimeRevision: time.Now()}, "https://h/u")
	l.accept("reply", "replay-start-time-revision https://h/u", l.both(sn.Container(yangapi.Establish, output...))...)

	state := l.both(must(root.Read(yangapi.Query{Content: yangapi.Config}))...)[0]
	request := l.file("rpc.xml", `<rpc message-id="1" xmlns="`+yangapi.NETCONF.Namespace+`">`+strings.NewReplacer(
		"<action>", `<action xmlns="urn:ietf:params:xml:ns:yang:1">`, "<subscriptions>", `<subscriptions xmlns="`+sn.Namespace+`">`).Replace(reset("1", "a"))+"</rpc>")
	reply := `<rpc-reply message-id="1" xmlns="` + yangapi.NETCONF.Namespace + `">` + asXML(must(call(t, root, reset("1", "a")))...) + "</rpc-reply>"
	l.accept("nc-reply", `"time"`, "-O", state, "-R", request, l.file("reply.xml", reply))
}

// yanglint reads no yang-data, so the test makes containers of the official definitions.
func TestYanglintAcceptsErrors(t *testing.T) {
	l := newLinter(t)
	dir, official := t.TempDir(), l.args[1]
	yangData := regexp.MustCompile(`(?m)^\s*rc:yang-data (\S+) \{`)
	l.args = append([]string{"-p", dir}, l.args...)
	for _, name := range []string{"ietf-restconf", "ietf-subscribed-notifications", "ietf-yang-push"} {
		file := must(filepath.Glob(filepath.Join(official, name+"@*")))[0]
		changed := filepath.Join(dir, filepath.Base(file))
		text := yangData.ReplaceAllString(string(must(os.ReadFile(file))), "uses $1; grouping $1 {")
		if err := os.WriteFile(changed, []byte(strings.Replace(text, "list error {", "list error { config false;", 1)), 0o600); err != nil {
			t.Fatal(err)
		}
		if i := slices.Index(l.args, file); i >= 0 {
			l.args[i] = changed
		} else {
			l.args = slices.Insert(l.args, 4, changed) // before those that import it
		}
	}

	cause := snmodel.FilterUnsupported.Errorf("no")
	cause.FilterHint, cause.PeriodHint, cause.KilobytesEstimate, cause.KilobytesLimit = "here", time.Second, 2, 1
	var infos []snmodel.Node
	for _, input := range []string{establish(stream), establish(operational + periodic), "<modify-subscription><id>1</id></modify-subscription>",
		"<modify-subscription><id>1</id>" + operational + "</modify-subscription>"} {
		infos = append(infos, must(readRPC(input)).Refusal(cause).Info...)
	}
	refusal := yangapi.AsError(edit(t, open(t), yangapi.OpMerge, subscription("1", "", receiver("", "<yb:tls>perhaps</yb:tls>"))))
	l.accept("get", "error-path error-info period-hint modify-subscription-stream-error-info", l.both(append(infos, refusal.Errors())...)...)
}

func TestYanglintAcceptsNotifications(t *testing.T) {
	l, now := newLinter(t), time.Now()
	xpath := must(filter.Compile(snmodel.FilterSpec{XPath: "/ietf-subscribed-notifications:streams"}, filter.Limits{}))
	terms := fromFile.Terms
	terms.Stream, terms.ReplayStartTime, terms.AfterSequence = "NETCONF", now, new(uint64(4))
	push := snmodel.Terms{Device: "r1", Encoding: snmodel.EncodeJSON, Push: &snmodel.Push{Datastore: snmodel.Operational, Period: 5, AnchorTime: now}}
	missed := snmodel.Span{First: 1, Last: 2}
	var xml, json []string
	add := func(appendAs func(snmodel.Encoding) []byte) {
		xml = append(xml, l.file("n.xml", string(appendAs(snmodel.EncodeXML))))
		_, rest, _ := strings.Cut(string(appendAs(snmodel.EncodeJSON)), `Z",`) // yanglint knows no envelope in JSON
		json = append(json, l.file("n.json", "{"+strings.TrimSuffix(rest, "}")))
	}
	for _, c := range []snmodel.StateChange{
		{Kind: snmodel.SubscriptionStarted, Terms: &terms, Filter: new(xpath.Node()), Missed: missed, Detail: "lost", ReplayPreviousEventTime: now},
		{Kind: snmodel.SubscriptionStarted, Terms: &push, Filter: new(xpath.SelectionNode())},
		{Kind: snmodel.SubscriptionModified, Terms: &terms, Missed: missed},
		{Kind: snmodel.SubscriptionModified, Terms: &push},
		{Kind: snmodel.SubscriptionSuspended, Reason: snmodel.UpdateTooBig, Detail: "big"},
		{Kind: snmodel.SubscriptionTerminated, Reason: snmodel.NoSuchSubscription},
		{Kind: snmodel.SubscriptionResumed, Missed: missed}, {Kind: snmodel.SubscriptionCompleted}, {Kind: snmodel.ReplayCompleted},
	} {
		c.ID, c.Time = 1, now
		add(func(e snmodel.Encoding) []byte { return yangapi.AppendChange(nil, &c, e, "https://h/u") })
	}
	lab := snmodel.Module{Name: "lab", Namespace: "urn:lab"}
	record := &snmodel.Record{Device: "r<1>", Event: snmodel.Event{Time: now, Root: lab.Notification("hot", lab.Leaf("heat", snmodel.Int8, "4"))}}
	add(func(e snmodel.Encoding) []byte { return yangapi.Form(&snmodel.Terms{Encoding: e}).Append(nil, record) })
	const words = `replay-previous-event-time anchor-time https://h/u "r<1>"`
	l.accept("nc-notif", words, xml...)
	l.accept("notif", words, json...)
}

func TestOnlyTermsThatSpanDevicesNameThem(t *testing.T) {
	record := &snmodel.Record{Device: "r1", Event: snmodel.Event{Root: snmodel.Yangbridge.Notification("source-state")}}
	outputs := map[string]string{}
	for _, terms := range []snmodel.Terms{{}, {Device: "r1"}, {Push: &snmodel.Push{}}} {
		for _, terms.Encoding = range []snmodel.Encoding{snmodel.EncodeXML, snmodel.EncodeJSON} {
			form := yangapi.Form(&terms)
			text := string(form.Append(nil, record))
			if other, ok := outputs[form.Key()]; ok && other != text || strings.Contains(text, "r1") != (terms.Device == "" && terms.Push == nil) {
				t.Errorf("%+v gives %s under the key %s", terms, text, form.Key())
			}
			outputs[form.Key()] = text
		}
	}
}

func TestWordOfADevicesSubscriptionNamesTheDevice(t *testing.T) {
	for _, root := range []snmodel.Node{
		snmodel.SubscribedNotifications.Notification("subscription-terminated"), snmodel.YangPush.Notification("push-update"),
		snmodel.Module{Namespace: "urn:ietf:params:xml:ns:netmod:notification"}.Notification("notificationComplete"),
	} {
		record := &snmodel.Record{Device: "r1", Event: snmodel.Event{Root: root}}
		for _, encoding := range []snmodel.Encoding{snmodel.EncodeXML, snmodel.EncodeJSON} {
			stream := yangapi.Form(&snmodel.Terms{Encoding: encoding, Device: "r1"})
			datastore := yangapi.Form(&snmodel.Terms{Encoding: encoding, Device: "r1", Push: &snmodel.Push{}})
			relayed, own := string(stream.Append(nil, record)), string(datastore.Append(nil, record))
			if !strings.Contains(relayed, `"r1"`) || strings.Contains(own, `"r1"`) || stream.Key() == datastore.Key() {
				t.Errorf("from a stream: %s\nfrom a datastore: %s\nunder the keys %s and %s", relayed, own, stream.Key(), datastore.Key())
			}
		}
	}
}
