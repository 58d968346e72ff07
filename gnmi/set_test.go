package gnmi_test

import (
	"os/exec"
	"reflect"
	"strings"
	"testing"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/internal/yangapi/yangtest"
	"github.com/yangbridge/yangbridge/snmodel"
)

const oneSubscription = `{"stream":"NETCONF","stream-filter-name":"down","transport":"yangbridge:grpc",
	"receivers":{"receiver":[{"name":"a","yangbridge:address":"127.0.0.1:9400"}]}}`

func setTo[V string | uint64 | bool | []string | []byte](at string, value V) *gnmipb.Update {
	u := &gnmipb.Update{Path: path(at), Val: new(gnmipb.TypedValue)}
	switch v := any(value).(type) {
	case string:
		u.Val.Value = &gnmipb.TypedValue_StringVal{StringVal: v}
	case uint64:
		u.Val.Value = &gnmipb.TypedValue_UintVal{UintVal: v}
	case bool:
		u.Val.Value = &gnmipb.TypedValue_BoolVal{BoolVal: v}
	case []byte:
		u.Val.Value = &gnmipb.TypedValue_JsonIetfVal{JsonIetfVal: v}
	case []string:
		list := new(gnmipb.ScalarArray)
		for _, entry := range v {
			list.Element = append(list.Element, setTo("/", entry).GetVal())
		}
		u.Val.Value = &gnmipb.TypedValue_LeaflistVal{LeaflistVal: list}
	}
	return u
}

func TestSetIsOneTransaction(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		b.engine.Connect(yangtest.Outlets())
		const entry = "/ietf-subscribed-notifications:subscriptions/subscription[id=7]"
		response := must(b.client.Set(b.Context(), &gnmipb.SetRequest{
			Update: []*gnmipb.Update{
				setTo("/filters/stream-filter[name=down]/stream-xpath-filter", "/lab:link-down"),
				setTo(entry+"/dscp", uint64(10)), setTo(entry+"/configured-replay", true), setTo(entry+"/yangbridge:resume", false),
			},
			Replace: []*gnmipb.Update{setTo(entry, []byte(oneSubscription))},
			Delete:  []*gnmipb.Path{path(entry), path("/subscriptions/subscription[id=8]/dscp")},
		}))
		var ops []string
		for _, r := range response.GetResponse() {
			ops = append(ops, r.GetOp().String())
		}
		if got := strings.Join(ops, " "); got != "DELETE DELETE REPLACE UPDATE UPDATE UPDATE UPDATE" || response.GetTimestamp() == 0 {
			b.Errorf("the response is %v", response)
		}
		before := b.engine.Configuration()
		want := gateway.Configured{
			ID: 7, ConfiguredReplay: true, NoResume: true,
			Terms:     snmodel.Terms{Stream: "NETCONF", FilterName: "down", DSCP: 10, Transport: snmodel.TransportGRPC},
			Receivers: []gateway.Receiver{{Name: "a", Endpoint: gateway.Endpoint{Address: "127.0.0.1:9400"}}},
		}
		if got := before.Subscriptions[7]; !reflect.DeepEqual(got, want) || before.Filters["down"].XPath != "/lab:link-down" {
			b.Fatalf("got %+v", before)
		}

		for _, c := range []struct {
			update *gnmipb.Update
			code   codes.Code
			text   string
		}{
			{setTo(entry+"/dscp", uint64(64)), codes.InvalidArgument, "subscription[id='7']/dscp"},
			{setTo(entry+"/dcsp", uint64(1)), codes.NotFound, `no node "dcsp"`},
			{setTo(entry, []byte(`{"dcsp":1}`)), codes.InvalidArgument, `no node "dcsp"`},
			{setTo(entry, []byte(`{"dscp":`)), codes.InvalidArgument, "line 1"},
			{setTo(entry+"/id", uint64(8)), codes.InvalidArgument, "key"},
			{setTo(entry+"/configured-subscription-state", "valid"), codes.InvalidArgument, "is state"},
			{setTo("/subscriptions/subscription[name=7]/dscp", uint64(1)), codes.InvalidArgument, "key of subscription is id"},
			{setTo("/subscriptions/subscription[id=*]/dscp", uint64(1)), codes.InvalidArgument, "wildcard"},
			{setTo("/subscriptions/subscription[id=9]/stream", "NETCONF"), codes.InvalidArgument, "at least 1 receiver"},
			{setTo("/filters/stream-filter[name=down]/stream-xpath-filter", "/a["), codes.InvalidArgument, "filter-unsupported"},
			{setTo("/interfaces/interface[name=eth0]/enabled", true), codes.Unimplemented, "read-only"},
			{&gnmipb.Update{Path: path(entry + "/dscp")}, codes.InvalidArgument, "give JSON"},
		} {
			_, err := b.client.Set(b.Context(), &gnmipb.SetRequest{Update: []*gnmipb.Update{setTo(entry+"/purpose", "lost"), c.update}})
			expectStatus(b.T, err, c.code, c.text)
		}
		_, err := b.client.Set(b.Context(), &gnmipb.SetRequest{
			Delete: []*gnmipb.Path{path("/")}, Extension: []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_Commit{Commit: &gnmi_ext.Commit{}}}},
		})
		expectStatus(b.T, err, codes.Unimplemented, "extensions")
		must(b.client.Set(b.Context(), &gnmipb.SetRequest{}))
		if after := b.engine.Configuration(); !reflect.DeepEqual(after, before) {
			b.Errorf("refusals left %+v", after)
		}

		must(b.client.Set(b.Context(), &gnmipb.SetRequest{Update: []*gnmipb.Update{
			setTo(entry+"/datastore", "ietf-datastores:operational"), setTo(entry+"/on-change/excluded-change", []string{"move", "create"}),
		}}))
		if p := b.engine.Configuration().Subscriptions[7].Push; p == nil || !p.OnChange || len(p.ExcludedChanges) != 2 {
			b.Errorf("got %+v", p)
		}
		must(b.client.Set(b.Context(), &gnmipb.SetRequest{Delete: []*gnmipb.Path{path("/subscriptions/subscription[id=*]")}}))
		if after := b.engine.Configuration(); len(after.Subscriptions) != 0 || len(after.Filters) != 1 {
			b.Errorf("the delete left %+v", after)
		}
	})
}

func TestGnmiCLISets(t *testing.T) {
	program, b := testenv.Program(t, "gnmi_cli"), peerBench(t)
	output, err := exec.CommandContext(t.Context(), program, "-a", b.address, "-insecure", "-set", "-proto", `update: {
		path: {elem: {name: "filters"} elem: {name: "stream-filter" key: {key: "name" value: "down"}}}
		val: {json_ietf_val: '{"stream-subtree-filter":{"lab:link-down":{}}}'}}`).CombinedOutput()
	if got := b.engine.Configuration().Filters["down"].Subtree; err != nil || got != `{"lab:link-down":{}}` {
		t.Errorf("got %q, %v:\n%s", got, err, output)
	}
}

func TestGnmicSets(t *testing.T) {
	program, b := testenv.OptionalProgram(t, "gnmic"), peerBench(t)
	b.engine.Connect(yangtest.Outlets())
	gnmic := func(args ...string) string {
		output, err := exec.CommandContext(t.Context(), program, append([]string{"--address", b.address, "--insecure"}, args...)...).CombinedOutput()
		if err != nil {
			t.Fatalf("%v:\n%s", err, output)
		}
		return string(output)
	}
	const entry = "/subscriptions/subscription[id=1]"
	gnmic("set", "--replace-path", entry, "--replace-value", oneSubscription,
		"--update-path", "/filters/stream-filter[name=down]/stream-xpath-filter", "--update-value", "/lab:link-down",
		"--update-path", entry+"/dscp", "--update-value", "10")
	if got := gnmic("--format", "flat", "get", "--type", "config", "--path", entry); !strings.Contains(got, "dscp: 10") || !strings.Contains(got, "127.0.0.1:9400") {
		t.Error(got)
	}
	if gnmic("set", "--delete", entry); len(b.engine.Configuration().Subscriptions) != 0 {
		t.Error("the subscription is still there")
	}
}
