package test

import (
	"fmt"
	"strings"
)

var largeUpdate = portsUpdate(`{"name":"a","speed":9,"note":"` + strings.Repeat("x", 100<<10) + `"}`)

// awaitState returns once the gateway mirrors the stage's device with these speeds.
func (s *stage) awaitState(update, speeds string) {
	s.Helper()
	a := s.login("root")
	a.subscribe(request{onChange: true, xpath: "/lab:ports/port/speed"})
	a.expect("push-update")
	s.publish(update)
	if m, err := a.next(); err != nil || m.values("speed") != speeds {
		s.Fatalf("got %v, %v", m, err)
	}
}

func datastoreRefusals(s *stage) {
	a := s.login("ann")
	s.refused(a.try(request{datastore: "running", period: 100}), "invalid-value", yp+":datastore-not-subscribable")
	if r := s.refused(a.try(request{period: 1}), "invalid-value", yp+":period-unsupported"); r.periodHint != 10 {
		s.Errorf("the period-hint is %d", r.periodHint)
	}
	if s.refused(a.try(request{period: 100, xpath: "1 + 1"}), "invalid-value", sn+":filter-unsupported").filterHint == "" {
		s.Error("there is no filter-failure-hint")
	}
	counter := "/" + sn + ":streams/stream/yangbridge:last-sequence"
	s.refused(a.try(request{device: noDevice, onChange: true, xpath: counter}), "operation-not-supported", yp+":on-change-unsupported")
	s.refused(a.try(request{device: noDevice, onChange: true, xpath: "/lab:ports"}), "operation-failed", yp+":unchanging-selection")

	s.awaitState(largeUpdate, "9")
	for identity, r := range map[string]request{"update-too-big": {period: 100}, "sync-too-big": {onChange: true}} {
		if e := s.refused(a.try(r), "too-big", yp+":"+identity); e.limit != 64 || e.estimate < 100 || e.estimate > 110 {
			s.Errorf("%s has the hints %v", identity, e)
		}
	}
	id := a.subscribe(request{onChange: true, noSync: true}).id
	s.refused(a.call("resync", id), "operation-not-supported", yp+":on-change-sync-unsupported")
}

const twoPorts = `{"name":"a","speed":1,"secret":"s"},{"name":"b","speed":2}`

func periodic(s *stage) {
	s.awaitState(portsUpdate(twoPorts), "1 2")
	const hour = 360_000
	named, subtree, a := s.login("ann"), s.login("ann"), s.login("ann")
	named.subscribe(request{period: hour, filterName: "first"})
	named.expect("push-update 1")
	subtree.subscribe(request{period: hour, subtree: branch("lab:ports", listEntry("port", textLeaf("name", "b")))})
	subtree.expect("push-update 2")

	id := a.subscribe(request{period: hour}).id
	if m := a.expect("push-update 1 2"); number32(m.child("id")) != id {
		s.Errorf("%s is not of the subscription %d", m.xml(), id)
	}
	if r := s.refused(a.modify(id, request{datastore: "operational", period: 1}), "invalid-value", yp+":period-unsupported"); r.periodHint != 10 {
		s.Errorf("the period-hint is %d", r.periodHint)
	}
	ok(s, a.modify(id, request{datastore: "operational", period: 10, xpath: "/lab:ports/port[name='b']"}))
	a.modified()
	for updates := 0; updates < 2; {
		switch m, err := a.next(); {
		case err != nil:
			s.Fatal(err)
		case m.String() == "push-update 2":
			updates++
		case m.name != "subscription-suspended" && m.name != "subscription-resumed": // as a slow machine has them
			s.Fatalf("got %s", m)
		}
	}
}

func onChange(s *stage) {
	s.awaitState(portsUpdate(twoPorts), "1 2")
	a := s.login("ann")
	id := a.subscribe(request{onChange: true}).id
	a.expect("push-update 1 2")
	s.publish(speedPatch("a", 3))
	a.expect("push-change-update replace /lab:ports/port=a/speed 3")
	s.publish(portsUpdate(`{"name":"a","speed":3,"secret":"s"}`))
	if m := a.expect("push-change-update delete /lab:ports/port=b"); m.values("patch-id") != "1" {
		s.Errorf("the patch-id is %q", m.values("patch-id"))
	}
	s.refused(s.login("bob").call("resync", id), "invalid-value", yp+":no-such-subscription-resync")
	ok(s, a.call("resync", id))
	a.expect("push-update 3")
	ok(s, a.modify(id, request{datastore: "operational", onChange: true, dampening: 1}))
	a.modified()
	s.publish(speedPatch("a", 4))
	a.expect("push-change-update replace /lab:ports/port=a/speed 4")
}

func outgrown(s *stage) {
	a := s.login("ann")
	a.subscribe(request{onChange: true})
	a.expect("push-update")
	s.publish(largeUpdate)
	if m, err := a.next(); err != nil || m.name != "subscription-suspended" || !strings.HasSuffix(m.child("reason"), "-too-big") {
		s.Fatalf("got %v, %v", m, err)
	}
	s.publish(portsUpdate(twoPorts))
	a.expect("subscription-resumed")
	if m, err := a.next(); err != nil || m.values("speed") != "1 2" {
		s.Errorf("got %v, %v", m, err)
	}
}

func ownState(s *stage) {
	a := s.login("root")
	a.subscribe(request{device: noDevice, onChange: true, xpath: fmt.Sprintf("/%s:filters/stream-filter[name=%q]", sn, s.device)})
	a.expect("push-update")
	ok(s, a.setFilter(s.device, "/lab:tick"))
	if m := a.expect("push-change-update create /" + sn + ":filters"); m.values("name") != s.device {
		s.Errorf("got %s", m.xml())
	}
}

func configuredDatastore(s *stage) {
	s.awaitState(portsUpdate(twoPorts), "1 2")
	root := s.login("root")
	address, next := s.receive()
	s.refused(root.configure(s.id, s.own(request{period: 1}), address), "invalid-value", yp+":period-unsupported")
	ok(s, root.configure(s.id, s.own(request{onChange: true, filterName: "first"}), address))
	expectFrom(s.T, next, "subscription-started", "push-update 1")
	s.publish(speedPatch("b", 5), speedPatch("a", 6))
	expectFrom(s.T, next, "push-change-update replace /lab:ports/port=a/speed 6")
	ok(s, root.configure(s.id, request{}, ""))
	expectFrom(s.T, next, "subscription-terminated no-such-subscription")
}

func datastoreRules(s *stage) {
	s.awaitState(portsUpdate(twoPorts), "1 2")
	guest, guesser := s.login("guest"), s.login("guest")
	s.refused(guest.try(request{device: "core1", onChange: true}), "access-denied", "")
	guest.subscribe(request{onChange: true})
	if m := guest.expect("push-update 1"); m.all("secret") != nil {
		s.Errorf("got %s", m.xml())
	}
	guesser.subscribe(request{onChange: true, xpath: "/lab:ports/port[secret='s']"})
	guesser.expect("push-update")
	s.publish(speedPatch("b", 5), speedPatch("a", 6))
	guest.expect("push-change-update replace /lab:ports/port=a/speed 6")
}
