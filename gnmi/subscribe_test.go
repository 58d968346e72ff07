package gnmi_test

import (
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
)

var poll = &gnmipb.SubscribeRequest{Request: &gnmipb.SubscribeRequest_Poll{Poll: &gnmipb.Poll{}}}

func TestModesOnEvents(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		b.publish("r1", ping) // before anybody subscribes
		var streaming []*subscriber
		for _, adjust := range []func(*gnmipb.SubscriptionList){
			func(l *gnmipb.SubscriptionList) { l.Subscription[0].Mode = gnmipb.SubscriptionMode_ON_CHANGE },
			func(l *gnmipb.SubscriptionList) { l.Subscription[0].SampleInterval = 1 },
			func(l *gnmipb.SubscriptionList) { l.Subscription[0].HeartbeatInterval = uint64(time.Second) },
			func(l *gnmipb.SubscriptionList) { l.UpdatesOnly = true },
		} {
			list := ask("", "/ping")
			adjust(list)
			streaming = append(streaming, b.subscribe(list))
		}
		if err := streaming[0].stream.CloseSend(); err != nil {
			b.Fatal(err)
		}
		list := ask("", "/ping")
		list.Mode = gnmipb.SubscriptionList_POLL
		polled := b.subscribe(list)
		list.Mode = gnmipb.SubscriptionList_ONCE
		once := b.subscribe(list)

		b.publish("r1", ping)
		time.Sleep(time.Minute)
		for _, s := range streaming {
			s.expect("sync", pings(2, 2)[0])
		}
		polled.send(poll)
		polled.expect("sync", "sync")
		if once.expect("sync"); !errors.Is(once.end(), io.EOF) {
			b.Errorf("ONCE ended with %v", once.end())
		}
	})
}

func TestRefusalsNameTheFixAndAreLogged(t *testing.T) {
	type list = gnmipb.SubscriptionList
	with := func(l *list, adjust func(*list), extensions ...*gnmi_ext.Extension) *gnmipb.SubscribeRequest {
		adjust(l)
		return request(l, extensions...)
	}
	sample := func(l *list) { l.Subscription[0].Mode = gnmipb.SubscriptionMode_SAMPLE }
	once := func(l *list) { l.Mode = gnmipb.SubscriptionList_ONCE }
	snapshot := history(&gnmi_ext.History{Request: &gnmi_ext.History_SnapshotTime{SnapshotTime: 1}})
	run(t, setup{}, func(b *bench) {
		for _, c := range []struct {
			request *gnmipb.SubscribeRequest
			code    codes.Code
			text    string
		}{
			{poll, codes.InvalidArgument, "must hold a SubscriptionList"},
			{request(ask("")), codes.InvalidArgument, "has no path"},
			{with(ask("", "/ping"), sample), codes.InvalidArgument, "cannot be sampled; use ON_CHANGE"},
			{with(ask("", "/lab:ports/port/flap/count"), sample), codes.InvalidArgument, "cannot be sampled; use ON_CHANGE"},
			{with(ask("", "/"), sample, historyRange(0, 1)), codes.InvalidArgument, "cannot be sampled; use ON_CHANGE"},
			{with(ask("", "/streams"), func(l *list) { sample(l); l.Subscription[0].SampleInterval = 5 }), codes.InvalidArgument, "sample_interval is 5ns; give 1s or more"},
			{with(ask("", "/streams"), func(l *list) { l.Subscription[0].HeartbeatInterval = 5 }), codes.InvalidArgument, "heartbeat_interval is 5ns"},
			{with(ask("", "/"), func(l *list) { l.Subscription[0].Mode = 9 }), codes.InvalidArgument, "use ON_CHANGE"},
			{with(ask("", "/"), func(l *list) { l.Mode = 9 }), codes.InvalidArgument, "use STREAM"},
			{with(ask("", "/"), func(l *list) { l.Encoding = 9 }), codes.Unimplemented, "encoding 9 is unsupported"},
			{with(ask("", "/"), func(l *list) { l.UseModels = []*gnmipb.ModelData{{Version: "1"}} }), codes.InvalidArgument, "give that of a module"},
			{with(ask("", "/"), func(l *list) { l.Qos = &gnmipb.QOSMarking{Marking: 256} }), codes.InvalidArgument, "0 to 63"},
			{with(ask("", "/"), func(l *list) { l.Qos = &gnmipb.QOSMarking{Marking: 10} }), codes.FailedPrecondition, "cannot be marked"},
			{request(ask("r*", "/")), codes.InvalidArgument, "DEVICE@STREAM"},
			{request(ask("r1@nope", "/")), codes.NotFound, "there is no stream"},
			{request(ask("", "lab:/vendor:ping")), codes.InvalidArgument, "leave the origin out"},
			{request(ask("", slices.Repeat([]string{"/a"}, 513)...)), codes.ResourceExhausted, "the limit is 512"},
			{with(ask("", "/"), once, snapshot), codes.Unimplemented, "give the History extension a range"},
			{request(ask("", "/"), snapshot), codes.InvalidArgument, "give the History extension a range"},
			{with(ask("", "/"), once, historyRange(0, 1)), codes.InvalidArgument, "needs the mode STREAM"},
			{request(ask("", "/"), historyRange(5, 0)), codes.InvalidArgument, "end it at 2262"},
			{request(ask("", "/"), historyRange(math.MaxInt64-1, math.MaxInt64)), codes.Unimplemented, "in the future"},
			{request(ask("", "/"), historyRange(0, 1), historyRange(0, 1)), codes.InvalidArgument, "give one"},
			{request(ask("", "/streams"), historyRange(0, 1)), codes.Unimplemented, "without the History extension"},
		} {
			logged := len(b.log.String())
			s := b.open(c.request).read()
			s.expect()
			expectStatus(b.T, s.end(), c.code, c.text)
			if line := b.log.String()[logged:]; !strings.Contains(line, c.text) || !strings.Contains(line, "client=bufconn") {
				b.Errorf("the log has %q, want %q and the client", line, c.text)
			}
			time.Sleep(time.Second)
		}
		if n := b.engine.Stats().Subscriptions; n != 0 {
			b.Errorf("%d subscriptions are left", n)
		}
	})
}

func TestSetOnADeviceIsRefusedAndTheLogIsBounded(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		for range 200 {
			_, err := b.client.Set(b.Context(), &gnmipb.SetRequest{Prefix: &gnmipb.Path{Target: "r1"}})
			expectStatus(b.T, err, codes.Unimplemented, "read-only")
		}
		if lines := strings.Count(b.log.String(), "\n"); lines == 0 || lines > 50 {
			b.Errorf("200 refusals made %d lines", lines)
		}
	})
}

func TestOnlyPollsMayFollowTheFirstMessage(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		for _, second := range []*gnmipb.SubscribeRequest{poll, request(ask("", "/"))} {
			s := b.subscribe(ask("", "/"))
			s.send(second)
			expectStatus(b.T, s.end(), codes.InvalidArgument, "start another Subscribe call")
		}
	})
}

func TestSilentClientTimesOut(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		s := b.open(nil).read()
		time.Sleep(time.Minute)
		expectStatus(b.T, s.end(), codes.DeadlineExceeded, "no SubscribeRequest")
	})
}

func TestQoSMarkingIsTheDSCP(t *testing.T) {
	marks := make(chan uint8, 1)
	link := gateway.NewLink(func(dscp uint8) error { marks <- dscp; return nil })
	run(t, setup{peer: gateway.Peer{Link: link}}, func(b *bench) {
		list := ask("", "/")
		list.Qos = &gnmipb.QOSMarking{Marking: 46}
		b.subscribe(list).expect("sync")
		if terms := b.engine.Subscriptions()[0].Terms; terms.DSCP != 46 || len(marks) != 1 || <-marks != 46 {
			b.Errorf("the terms are %+v, or the connection was not marked", terms)
		}
	})
}

func TestTerminationIsAnUpdateAndThenAStatus(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		s := b.subscribe(ask("", "/ping"))
		s.expect("sync")
		id := b.engine.Subscriptions()[0].ID
		if err := b.engine.Kill("", id); err != nil {
			b.Fatal(err)
		}
		want := stateChange("subscription-terminated", uint64(id), ` reason="ietf-subscribed-notifications:no-such-subscription"`)
		if got := s.take(); len(got) != 1 || !strings.HasPrefix(show(got[0].GetUpdate()), want) || got[0].GetUpdate().GetTimestamp() != time.Now().UnixNano() {
			b.Errorf("got %v, want %s", got, want)
		}
		expectStatus(b.T, s.end(), codes.Aborted, "terminated")
	})
}

func TestCancellingEndsTheSubscription(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		b.subscribe(ask("", "/")).cancel()
		if synctest.Wait(); b.engine.Stats().Subscriptions != 0 || b.log.String() != "" {
			b.Errorf("the subscriptions are %v, and the log has %q", b.engine.Subscriptions(), b.log)
		}
	})
}

func TestStalledClientLagsInTheLog(t *testing.T) {
	const events = 10_000
	run(t, setup{}, func(b *bench) {
		stalled, reading := b.open(request(ask("", "/"))), b.subscribe(ask("", "/"))
		b.publish("r1", slices.Repeat([]string{linkDown}, events)...)
		if got := len(reading.take()); got != 1+events {
			b.Errorf("the other subscriber got %d responses", got)
		}
		if sent := b.engine.Subscriptions()[0].Receivers[0].Sent; sent > events/4 {
			b.Errorf("%d events were taken from the log for a client that does not read", sent)
		}
		got := stalled.read().take()[1:]
		for i, r := range got {
			if sequence := r.GetUpdate().GetUpdate()[2].GetVal().GetUintVal(); sequence != uint64(i+1) {
				b.Fatalf("response %d has the sequence %d", i, sequence)
			}
		}
		if len(got) != events {
			b.Errorf("got %d events", len(got))
		}
	})
}

func TestSuspensionIsToldWhateverThePaths(t *testing.T) {
	run(t, setup{adjust: func(s *gateway.Settings) { s.Limits.MaxLag = 2 }}, func(b *bench) {
		s := b.subscribe(ask("", "/*/errors"))
		b.publish("r1", ping, ping, ping, ping)
		id := s.changeID()
		s.expect("sync",
			stateChange("subscription-suspended", id, ` reason="ietf-subscribed-notifications:unsupportable-volume"`+
				` yangbridge:detail="the subscriber is 4 records behind; the limit is 2"`),
			stateChange("subscription-resumed", id, ` yangbridge:first-missed-sequence=1u yangbridge:last-missed-sequence=4u`))
	})
}

// deny returns a policy under which the user guest may do all but what the rules match.
func deny(rules ...access.Rule) *access.Policy {
	for i := range rules {
		rules[i].Name, rules[i].Action = string(rune('a'+i)), access.Deny
	}
	return must(access.New(access.Config{
		Users:     []access.User{{Name: "guest", Groups: []string{"guests"}}},
		RuleLists: []access.RuleList{{Name: "guests", Groups: []string{"guests"}, Rules: rules}},
	}))
}

var guest = gateway.Peer{User: "guest"}

func TestCapabilitiesListTheModulesThatTheUserMaySee(t *testing.T) {
	run(t, setup{peer: guest, adjust: func(s *gateway.Settings) { s.Access = deny(access.Rule{Device: "hidden"}) }}, func(b *bench) {
		for device, name := range map[string]string{"r1": "open", "r2": "open", "hidden": "secret"} {
			digest := must(b.engine.KeepModule(b.Context(), name, "", "module "+name+` { namespace "urn:`+name+`"; prefix p; }`))
			must(b.engine.SetDeviceModules(b.Context(), device, []gateway.DeviceModule{{Name: name, Digest: digest}}))
		}
		r := must(b.client.Capabilities(b.Context(), &gnmipb.CapabilityRequest{}))
		var models string
		for _, m := range r.GetSupportedModels() {
			models += "<" + m.GetName() + "|" + m.GetOrganization() + "|" + m.GetVersion() + ">"
		}
		for model, want := range map[string]int{"<lab|Example Networks|2026-01-05>": 1, "<open||>": 1, "<yangbridge|": 1, "<secret|": 0} {
			if got := strings.Count(models, model); got != want {
				b.Errorf("%s is listed %d times in %s", model, got, models)
			}
		}
		if r.GetGNMIVersion() != "0.10.0" || len(r.GetSupportedEncodings()) != len(gnmipb.Encoding_name) {
			b.Errorf("the version is %q, and the encodings are %v", r.GetGNMIVersion(), r.GetSupportedEncodings())
		}
	})
}
