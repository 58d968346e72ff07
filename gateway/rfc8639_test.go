package gateway

// The tests in this file follow RFC 8639 section by section. Those of section 2.3 are in qos_test.go.

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

func policy(t *testing.T, config access.Config) *access.Policy {
	t.Helper()
	p, err := access.New(config)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestSection2_1_NETCONFHoldsAllButExcludedStreams(t *testing.T) {
	streams := []Stream{{Name: "alarms"}, {Name: "counters", ExcludeFromNETCONF: true}}
	inWorld(t, Settings{Streams: streams}, func(w *world) {
		all, _ := w.subscribe(snmodel.Terms{})
		alarms, _ := w.subscribe(snmodel.Terms{Stream: "alarms"})
		counters, _ := w.subscribe(snmodel.Terms{Stream: "counters"})
		r2, _ := w.subscribe(snmodel.Terms{Device: "r2"})
		w.publish("plain")
		w.publishBatch(Batch{Stream: "alarms", Device: "r2", Events: []snmodel.Event{event("alarm")}})
		w.publishBatch(Batch{Stream: "counters", Device: "r2", Events: []snmodel.Event{event("count")}})
		all.expect("plain1 alarm2")
		alarms.expect("alarm2")
		counters.expect("count1")
		r2.expect("alarm2")
	})
}

func TestSection2_1_RecordsKeepStreamOrderWhateverTheirTimes(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		now := time.Now()
		live, _ := w.subscribe(snmodel.Terms{})
		w.publishBatch(Batch{Events: []snmodel.Event{
			eventAt("late", now.Add(time.Hour)), eventAt("unset", time.Unix(0, 0)), eventAt("early", now.Add(-time.Minute)),
		}})
		live.expect("late1 unset2 early3")
		replay, _ := w.subscribe(snmodel.Terms{ReplayStartTime: now.Add(-time.Hour)})
		replay.expect("late1 early3 replay-completed")
	})
}

func TestSection2_1_LosingAccessTerminates(t *testing.T) {
	ann, bob := access.User{Name: "ann"}, access.User{Name: "bob"}
	inWorld(t, Settings{Access: policy(t, access.Config{Users: []access.User{ann, bob}})}, func(w *world) {
		stays, goes := w.connect("ann"), w.connect("bob")
		stays.establish(snmodel.Terms{})
		goes.establish(snmodel.Terms{})
		w.publish("a")
		w.ok(w.Reconfigure(w.t.Context(), Settings{Access: policy(t, access.Config{Users: []access.User{ann}})}))
		w.publish("b")
		stays.expect("a1 b2")
		goes.expect("terminated(stream-unavailable) .")
	})
}

func TestSection2_2_AFilterPassesOrDropsWholeRecords(t *testing.T) {
	alarm := func(severity string) snmodel.Event {
		return snmodel.Event{Time: time.Unix(0, 0), Root: module.Notification("alarm",
			module.Leaf("severity", snmodel.String, severity), module.Leaf("text", snmodel.String, "hot"))}
	}
	for _, spec := range []snmodel.FilterSpec{
		xpath("/m:alarm/severity[.='major']"),
		{Subtree: `<alarm xmlns="urn:m"><severity>major</severity></alarm>`},
		{Subtree: `{"m:alarm":{"severity":"major"}}`},
	} {
		inWorld(t, Settings{}, func(w *world) {
			c, _ := w.subscribe(snmodel.Terms{Filter: spec})
			w.publishBatch(Batch{Events: []snmodel.Event{alarm("minor"), alarm("major"), event("other")}})
			d := c.take()
			if len(d.Encoded) != 1 || !strings.Contains(string(d.Encoded[0]), `"m:alarm":{"severity":"major","text":"hot"}`) {
				w.t.Errorf("%+v passed %q", spec, d.Encoded)
			}
		})
	}
}

func TestSection2_4_2_RefusedTermsLeaveNoSubscription(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		now, hour := time.Now(), time.Hour
		for _, c := range []struct {
			terms snmodel.Terms
			want  error
		}{
			{snmodel.Terms{Stream: "nope"}, snmodel.StreamUnavailable},
			{snmodel.Terms{Filter: xpath("/m:a[")}, snmodel.FilterUnsupported},
			{snmodel.Terms{FilterName: "nope"}, snmodel.FilterUnavailable},
			{snmodel.Terms{FilterName: "x", Filter: xpath("/m:a")}, snmodel.InvalidValue},
			{snmodel.Terms{Encoding: "encode-morse"}, snmodel.EncodingUnsupported},
			{snmodel.Terms{DSCP: 46}, snmodel.DSCPUnavailable},
			{snmodel.Terms{DSCP: 64}, snmodel.InvalidValue},
			{snmodel.Terms{Device: "a@b"}, snmodel.InvalidValue},
			{snmodel.Terms{ReplayStartTime: now}, snmodel.InvalidValue},
			{snmodel.Terms{StopTime: now}, snmodel.InvalidValue},
			{snmodel.Terms{ReplayStartTime: now.Add(-hour), StopTime: now.Add(-hour)}, snmodel.InvalidValue},
			{snmodel.Terms{ReplayStartTime: now.Add(-hour), AfterSequence: new(uint64(0))}, snmodel.InvalidValue},
			{snmodel.Terms{AfterSequence: new(uint64(1))}, snmodel.InvalidValue},
			{snmodel.Terms{AfterSequence: new(uint64(math.MaxUint64))}, snmodel.InvalidValue},
		} {
			if _, err := w.connect("").Establish(w.t.Context(), Request{Terms: c.terms}); !errors.Is(err, c.want) {
				w.t.Errorf("%+v: got %v, want %v", c.terms, err, c.want)
			}
		}
		if left := w.Subscriptions(); len(left) != 0 {
			w.t.Errorf("left over: %+v", left)
		}
	})
}

func TestSection2_4_2_LimitsGiveInsufficientResources(t *testing.T) {
	inWorld(t, Settings{Limits: Limits{Subscriptions: 3, SubscriptionsPerUser: 2}}, func(w *world) {
		ann, bob := w.connect("ann"), w.connect("bob")
		first := ann.establish(snmodel.Terms{})
		ann.establish(snmodel.Terms{})
		_, err := ann.Establish(w.t.Context(), Request{})
		w.refused(err, snmodel.InsufficientResources)
		bob.establish(snmodel.Terms{})
		_, err = bob.Establish(w.t.Context(), Request{})
		w.refused(err, snmodel.InsufficientResources)
		w.ok(ann.Delete(first.ID))
		bob.establish(snmodel.Terms{})
	})
}

func TestSection2_4_2_StopTimeEndsAfterTheLastRecordLoggedByThen(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		c, _ := w.subscribe(snmodel.Terms{StopTime: time.Now().Add(90 * time.Second)})
		w.publishBatch(Batch{Events: []snmodel.Event{eventAt("fast-clock", time.Now().Add(time.Hour))}})
		w.wait(89 * time.Second)
		w.publish("a")
		w.wait(time.Second)
		w.publish("b")
		c.expect("fast-clock1 a2 completed .")
	})
}

func TestSection2_4_2_1_ReplayThenLive(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		w.publish("a")
		w.wait(time.Minute)
		start := time.Now()
		w.publish("b c")
		w.wait(time.Minute)
		c, reply := w.subscribe(snmodel.Terms{ReplayStartTime: start})
		if !reply.ReplayStartTimeRevision.IsZero() || reply.LastSequence != 3 {
			w.t.Errorf("the reply is %+v", reply)
		}
		w.publish("d")
		c.expect("b2 c3 replay-completed d4")
		w.publish("e")
		c.expect("e5")
	})
}

func TestSection2_4_2_1_StopTimeInThePast(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		start := time.Now()
		for _, name := range []string{"a", "b", "c", "d"} {
			w.publish(name)
			w.wait(time.Minute)
		}
		c, _ := w.subscribe(snmodel.Terms{ReplayStartTime: start.Add(time.Minute), StopTime: start.Add(2 * time.Minute)})
		w.publish("e")
		c.expect("b2 c3 replay-completed completed .")
	})
}

func TestSection2_4_2_1_NothingToReplayCompletesAtOnce(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		empty, _ := w.subscribe(snmodel.Terms{ReplayStartTime: time.Now().Add(-time.Second)})
		empty.expect("replay-completed")
		w.publish("a")
		w.wait(time.Minute)
		later, _ := w.subscribe(snmodel.Terms{ReplayStartTime: time.Now().Add(-time.Second)})
		later.expect("replay-completed")
	})
}

func TestSection2_4_2_1_StartTimeIsRevised(t *testing.T) {
	inWorld(t, Settings{Streams: keepFor(time.Hour)}, func(w *world) {
		created := time.Now()
		revision := func(start time.Time, want time.Time, output string) {
			w.t.Helper()
			c, reply := w.subscribe(snmodel.Terms{ReplayStartTime: start})
			defer c.Close()
			if !reply.ReplayStartTimeRevision.Equal(want) {
				w.t.Errorf("from %v: revised to %v, want %v", start, reply.ReplayStartTimeRevision, want)
			}
			c.expect(output)
		}
		w.wait(time.Minute)
		aged := time.Now()
		w.publish("a")
		revision(created.Add(-time.Hour), created, "a1 replay-completed")
		revision(created, time.Time{}, "a1 replay-completed")
		if s := w.Streams()[0]; !s.ReplayLogCreationTime.Equal(created) || !s.ReplayLogAgedTime.IsZero() {
			w.t.Errorf("the stream is %+v", s)
		}

		w.wait(50 * time.Minute)
		w.publish("b")
		w.wait(20 * time.Minute)
		revision(created, aged, "b2 replay-completed")
		revision(aged, aged, "b2 replay-completed")
		revision(aged.Add(time.Second), time.Time{}, "b2 replay-completed")
		if s := w.Streams()[0]; !s.ReplayLogAgedTime.Equal(aged) || s.FirstSequence != 2 || s.LastSequence != 2 {
			w.t.Errorf("the stream is %+v", s)
		}
	})
}

func TestResumingAfterASequence(t *testing.T) {
	inWorld(t, Settings{Streams: keepFor(time.Hour)}, func(w *world) {
		resume := func(after uint64, want string) {
			w.t.Helper()
			c, _ := w.subscribe(snmodel.Terms{AfterSequence: &after})
			defer c.Close()
			c.expect(want)
		}
		resume(0, "replay-completed")
		w.publish("a b")
		w.wait(50 * time.Minute)
		w.publish("c d")
		resume(0, "a1 b2 c3 d4 replay-completed")
		resume(3, "d4 replay-completed")
		resume(4, "replay-completed")
		w.wait(20 * time.Minute)
		resume(2, "c3 d4 replay-completed")
		resume(0, "suspended(unsupportable-volume) resumed(1-2) c3 d4 replay-completed")
		w.wait(time.Hour)
		resume(3, "suspended(unsupportable-volume) resumed(4-4) replay-completed")
	})
}

func TestSection2_4_3_Modify(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		c, reply := w.subscribe(snmodel.Terms{Filter: xpath("/m:a"), StopTime: time.Now().Add(time.Minute)})
		w.publish("a b")
		c.expect("a1")
		w.ok(c.Modify(reply.ID, Changes{Filter: new(xpath("/m:b")), StopTime: new(time.Now().Add(time.Hour))}))
		w.wait(2 * time.Minute)
		w.publish("a b")
		c.expect("b4")

		w.ok(w.Modify("", reply.ID, Changes{Filter: new(xpath(""))})) // by another way than its session
		w.publish("a b")
		c.expect("modified a5 b6")
		w.wait(time.Hour)
		c.expect("completed .")
	})
}

func TestSection2_4_3_ARefusedModifyChangesNothing(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		c, reply := w.subscribe(snmodel.Terms{Filter: xpath("/m:a")})
		soon := new(time.Now().Add(time.Second))
		w.refused(c.Modify(reply.ID, Changes{Filter: new(xpath("]")), StopTime: soon}), snmodel.FilterUnsupported)
		w.refused(c.Modify(reply.ID, Changes{Filter: new(xpath("/m:b")), StopTime: new(time.Now())}), snmodel.InvalidValue)
		w.refused(c.Modify(reply.ID+1, Changes{StopTime: soon}), snmodel.NoSuchSubscription)
		w.wait(time.Minute)
		w.publish("a b")
		c.expect("a1")
	})
}

func TestSection2_4_3_ModifyResumesASuspendedSubscription(t *testing.T) {
	inWorld(t, Settings{Limits: Limits{MaxLag: 2}}, func(w *world) {
		c, reply := w.subscribe(snmodel.Terms{})
		w.publish("a b c")
		w.wait(time.Second)
		w.ok(c.Modify(reply.ID, Changes{Filter: new(xpath("/m:b"))}))
		if w.Subscriptions()[0].Receivers[0].Suspended {
			w.t.Error("it is still suspended")
		}
		w.publish("a b")
		c.expect("suspended(unsupportable-volume) modified(1-3) b5")
	})
}

func TestModifyingWithoutReadingIsBounded(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		c, reply := w.subscribe(snmodel.Terms{})
		for range maxNotices {
			w.ok(w.Modify("", reply.ID, Changes{}))
		}
		w.refused(w.Modify("", reply.ID, Changes{}), snmodel.InsufficientResources)
		c.expect(strings.TrimSpace(strings.Repeat("modified ", maxNotices)))
		w.ok(w.Modify("", reply.ID, Changes{}))
	})
}

func TestSection2_4_4_NothingFollowsADelete(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		c, reply := w.subscribe(snmodel.Terms{})
		w.publish("a")
		w.ok(w.Modify("", reply.ID, Changes{}))
		w.ok(c.Delete(reply.ID))
		w.publish("b")
		c.expect(".")
		w.refused(c.Delete(reply.ID), snmodel.NoSuchSubscription)
	})
}

func TestSection2_4_4_OnlyTheOwnerModifiesAndDeletes(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		id := w.connect("ann").establish(snmodel.Terms{}).ID
		w.refused(w.Delete("bob", id), snmodel.NoSuchSubscription)
		w.refused(w.Modify("bob", id, Changes{}), snmodel.NoSuchSubscription)
		w.refused(w.connect("ann").Delete(id), snmodel.NoSuchSubscription) // another session
		w.ok(w.Delete("ann", id))
	})
}

func TestSection2_4_5_KillIsForAdministrators(t *testing.T) {
	users := []access.User{{Name: "ann"}, {Name: "root", Groups: []string{"admin"}}}
	inWorld(t, Settings{Access: policy(t, access.Config{Users: users})}, func(w *world) {
		c := w.connect("ann")
		id := c.establish(snmodel.Terms{}).ID
		w.refused(w.Kill("ann", id), snmodel.AccessDenied)
		w.ok(w.Kill("root", id))
		w.publish("a")
		c.expect("terminated(no-such-subscription) .")
		w.refused(w.Kill("root", id), snmodel.NoSuchSubscription)
	})
}

func TestSection2_6_EveryMessageHasAnEventTime(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		c, _ := w.subscribe(snmodel.Terms{Encoding: snmodel.EncodeXML})
		w.publish("a") // with no time of its own
		want := `<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">` +
			`<eventTime>2000-01-01T00:00:00Z</eventTime><a xmlns="urn:m"/></notification>`
		if got := string(c.take().Encoded[0]); got != want {
			w.t.Errorf("got %s", got)
		}
	})
}

func TestSection2_7_StateChangesAreNeitherFilteredNorLogged(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		other, _ := w.subscribe(snmodel.Terms{})
		c, reply := w.subscribe(snmodel.Terms{Filter: xpath("false()"), AfterSequence: new(uint64(0))})
		c.expect("replay-completed")
		w.ok(w.Modify("", reply.ID, Changes{}))
		w.ok(w.Kill("", reply.ID))
		c.expect("modified terminated(no-such-subscription) .")
		other.expect("")
		if last := w.Streams()[0].LastSequence; last != 0 {
			w.t.Errorf("the log holds %d records", last)
		}
	})
}

func TestSection2_7_2_EditingANamedFilter(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		w.ok(w.SetFilter(w.t.Context(), "", "f", xpath("/m:a")))
		c, _ := w.subscribe(snmodel.Terms{FilterName: "f"})
		bystander, _ := w.subscribe(snmodel.Terms{Filter: xpath("/m:a")})
		w.publish("a b")
		w.ok(w.SetFilter(w.t.Context(), "", "f", xpath("/m:a"))) // no change
		c.expect("a1")
		w.refused(w.SetFilter(w.t.Context(), "", "f", xpath("/m:b[")), snmodel.FilterUnsupported)
		w.ok(w.SetFilter(w.t.Context(), "", "f", xpath("/m:b")))
		w.publish("a b")
		c.expect("modified b4")
		bystander.expect("a1 a3")
		notification := c.changes[0].Event()
		want := `{"ietf-subscribed-notifications:subscription-modified":{"id":2147483648,"stream-xpath-filter":"/m:b",` +
			`"stream":"NETCONF","encoding":"ietf-subscribed-notifications:encode-json"}}`
		if got := string(encoders.AppendJSON(nil, &notification.Root)); got != want {
			w.t.Errorf("got %s", got)
		}
	})
}

func TestSection2_7_2_AnEditWaitsForTheSuspensionToEnd(t *testing.T) {
	inWorld(t, Settings{Limits: Limits{MaxLag: 2}}, func(w *world) {
		w.ok(w.SetFilter(w.t.Context(), "", "f", xpath("/m:a")))
		c, _ := w.subscribe(snmodel.Terms{FilterName: "f"})
		w.publish("a a a")
		w.wait(time.Second)
		w.ok(w.SetFilter(w.t.Context(), "", "f", xpath("/m:b")))
		w.publish("b")
		c.expect("suspended(unsupportable-volume) modified(1-4)")
	})
}

func TestSection2_7_3_ReasonsForTermination(t *testing.T) {
	settings := Settings{
		Streams: []Stream{{Name: "view"}, {Name: "moves"}},
		Filters: map[string]snmodel.FilterSpec{"file": xpath("/m:a")},
	}
	inWorld(t, settings, func(w *world) {
		w.ok(w.SetFilter(w.t.Context(), "", "api", xpath("/m:a")))
		byAPI, _ := w.subscribe(snmodel.Terms{FilterName: "api"})
		byFile, _ := w.subscribe(snmodel.Terms{FilterName: "file"})
		view, _ := w.subscribe(snmodel.Terms{Stream: "view"})
		moves, _ := w.subscribe(snmodel.Terms{Stream: "moves"})
		plain, _ := w.subscribe(snmodel.Terms{})

		w.ok(w.DeleteFilter(w.t.Context(), "", "api"))
		byAPI.expect("terminated(filter-unavailable) .")
		w.ok(w.Reconfigure(w.t.Context(), Settings{Streams: []Stream{{Name: "moves", ExcludeFromNETCONF: true}}}))
		byFile.expect("terminated(filter-unavailable) .")
		view.expect("terminated(stream-unavailable) .")
		moves.expect("terminated(stream-unavailable) .")
		plain.expect("")
		w.Drain()
		plain.expect("terminated(stream-unavailable) .")
		_, err := plain.Establish(w.t.Context(), Request{})
		w.refused(err, ErrClosed)
	})
}

func TestSection2_7_4_ALaggingSubscriberLosesNothing(t *testing.T) {
	inWorld(t, Settings{Limits: Limits{CacheSize: 1}}, func(w *world) {
		c, _ := w.subscribe(snmodel.Terms{})
		for _, name := range []string{"a", "b", "c"} {
			w.publish(name)
			w.wait(time.Hour)
		}
		c.expect("a1 b2 c3")
	})
}

func TestSection2_7_4_RetentionOvertakesASubscriber(t *testing.T) {
	inWorld(t, Settings{Streams: keepFor(time.Hour)}, func(w *world) {
		c, _ := w.subscribe(snmodel.Terms{})
		upToDate, _ := w.subscribe(snmodel.Terms{})
		w.publish("a b")
		upToDate.expect("a1 b2")
		w.wait(59 * time.Minute)
		w.publish("c")
		w.wait(5 * time.Minute)
		if !w.Subscriptions()[0].Receivers[0].Suspended {
			w.t.Error("it does not show as suspended")
		}
		c.expect("suspended(unsupportable-volume) resumed(1-2) c3")
		upToDate.expect("c3")
	})
}

func TestSection2_7_4_TooMuchLagSuspendsButNotDuringAReplay(t *testing.T) {
	inWorld(t, Settings{Limits: Limits{MaxLag: 2}}, func(w *world) {
		w.publish("a b c")
		c, _ := w.subscribe(snmodel.Terms{AfterSequence: new(uint64(0))})
		w.publish("d e")
		w.wait(time.Minute)
		c.expect("a1 b2 c3 replay-completed d4 e5")
		w.publish("f g h")
		c.expect("suspended(unsupportable-volume) resumed(6-8)")
		w.publish("i")
		c.expect("i9")
	})
}

func TestALongReplayIsNotPunishedForTheLagThatItCaused(t *testing.T) {
	inWorld(t, Settings{Limits: Limits{MaxLag: 2}}, func(w *world) {
		w.publish("a")
		c, _ := w.subscribe(snmodel.Terms{AfterSequence: new(uint64(0))})
		w.publish("b c d e")
		c.expect("a1 replay-completed b2 c3 d4 e5")
	})
}

func TestSection2_7_4_SuspensionTimesOut(t *testing.T) {
	inWorld(t, Settings{Limits: Limits{MaxLag: 1, SuspensionTimeout: time.Minute}}, func(w *world) {
		c, _ := w.subscribe(snmodel.Terms{})
		w.publish("a b")
		w.wait(time.Minute)
		if len(w.Subscriptions()) != 1 {
			w.t.Fatal("it ended too early")
		}
		w.wait(time.Second)
		c.expect("suspended(unsupportable-volume) terminated(suspension-timeout) .")
	})
}

func TestSection2_7_4_AFilterOverItsBudgetMissesOneRecordAndSaysSo(t *testing.T) {
	inWorld(t, Settings{Limits: Limits{Filter: filter.Limits{Budget: 2000}}}, func(w *world) {
		c, _ := w.subscribe(snmodel.Terms{Filter: xpath("count(//*[count(//*) > 0]) > 0")})
		wide := event("wide")
		for range 500 {
			wide.Root.Children = append(wide.Root.Children, module.Container("c"))
		}
		w.publishBatch(Batch{Events: []snmodel.Event{event("a"), wide, event("b")}})
		c.expect("a1 suspended(insufficient-resources) resumed(2-2) b3")
	})
}

func TestSection2_8_Counters(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		c := w.connect("ann")
		id := c.establish(snmodel.Terms{Filter: xpath("/m:a"), Weighting: 7}).ID
		w.publish("a b b")
		c.expect("a1")
		w.publish("a")
		want := ReceiverStatus{Name: "local", Owner: "ann", State: Active, Sent: 1, Excluded: 2, Sequence: 3, Lag: 1}
		if s := w.Subscriptions()[0]; s.ID != id || s.Terms.Weighting != 7 || s.Receivers[0] != want {
			w.t.Errorf("got %+v", s)
		}
		c.Close()
		if left := w.Subscriptions(); len(left) != 0 {
			w.t.Errorf("after the session has ended: %+v", left)
		}
	})
}

func TestSection6_DynamicIDsStayInTheUpperHalf(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		c := w.connect("")
		first := c.establish(snmodel.Terms{}).ID
		w.registry.lastID = math.MaxUint32 - 1
		last, wrapped := c.establish(snmodel.Terms{}).ID, c.establish(snmodel.Terms{}).ID
		if first != 1<<31 || last != math.MaxUint32 || wrapped != 1<<31+1 {
			w.t.Errorf("the ids are %d, %d and %d", first, last, wrapped)
		}
	})
}

func TestAStopTimeMovedIntoThePastHoldsBackWhatArrivedAfterIt(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		w.publish("old")
		w.wait(time.Hour)
		c, reply := w.subscribe(snmodel.Terms{AfterSequence: new(uint64(0))})
		w.publish("late")
		w.ok(c.Modify(reply.ID, Changes{StopTime: new(time.Now().Add(-time.Minute))}))
		c.expect("old1 replay-completed completed .")
	})
}

func TestEditsOfANamedFilterCannotPileUp(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		w.ok(w.SetFilter(w.t.Context(), "", "f", xpath("/m:a")))
		c, _ := w.subscribe(snmodel.Terms{FilterName: "f"})
		w.publish("a b")
		for i := range 3 * maxNotices {
			w.ok(w.SetFilter(w.t.Context(), "", "f", xpath([]string{"/m:c", "/m:b"}[i%2])))
		}
		c.expect(strings.Repeat("modified ", maxNotices) + "suspended(insufficient-resources) modified b2")
	})
}
