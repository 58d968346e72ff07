package display

import (
	"maps"
	"slices"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
)

// likeEvent returns an update of YANG-Push, whose paths are whole, in the shape of an event: what the
// paths share is the prefix, and neither the device nor a list's keys are said twice.
func likeEvent(n *gnmipb.Notification, device string) *gnmipb.Notification {
	out := new(gnmipb.Notification)
	var paths []*gnmipb.Path
	add := func(p *gnmipb.Path) *gnmipb.Path {
		paths = append(paths, &gnmipb.Path{Elem: withoutDevice(p.GetElem(), device)})
		return paths[len(paths)-1]
	}
	for _, p := range n.GetDelete() {
		out.Delete = append(out.Delete, add(p))
	}
	said := entriesWithData(n.GetUpdate())
	for _, u := range n.GetUpdate() {
		if elems := u.GetPath().GetElem(); !isKeyLeaf(elems) || !said[path(&gnmipb.Path{Elem: elems[:len(elems)-1]}, "")] {
			out.Update = append(out.Update, &gnmipb.Update{Path: add(u.GetPath()), Val: u.GetVal()})
		}
	}
	if len(paths) == 0 {
		return out
	}
	shared := paths[0].GetElem()
	for _, p := range paths {
		n := 0
		for n < min(len(shared), len(p.GetElem())-1) && sameElem(shared[n], p.GetElem()[n]) {
			n++
		}
		shared = shared[:n]
	}
	for _, p := range paths {
		p.Elem = p.GetElem()[len(shared):]
	}
	out.Prefix = &gnmipb.Path{Elem: shared}
	return out
}

func sameElem(a, b *gnmipb.PathElem) bool {
	return a.GetName() == b.GetName() && maps.Equal(a.GetKey(), b.GetKey())
}

func withoutDevice(elems []*gnmipb.PathElem, device string) []*gnmipb.PathElem {
	for _, key := range []string{"yangbridge:device", "device"} {
		if len(elems) > 0 && device != "" && elems[0].GetKey()[key] == device {
			first := &gnmipb.PathElem{Name: elems[0].GetName(), Key: maps.Clone(elems[0].GetKey())}
			delete(first.Key, key)
			return slices.Concat([]*gnmipb.PathElem{first}, elems[1:])
		}
	}
	return elems
}

func isKeyLeaf(elems []*gnmipb.PathElem) bool {
	if len(elems) < 2 {
		return false
	}
	_, ok := elems[len(elems)-2].GetKey()[elems[len(elems)-1].GetName()]
	return ok
}

// entriesWithData returns the paths of the list entries that have an update beside their keys.
func entriesWithData(updates []*gnmipb.Update) map[string]bool {
	entries := map[string]bool{}
	for _, u := range updates {
		elems := u.GetPath().GetElem()
		if isKeyLeaf(elems) {
			elems = elems[:len(elems)-2]
		}
		for i, elem := range elems {
			if len(elem.GetKey()) > 0 {
				entries[path(&gnmipb.Path{Elem: elems[:i+1]}, "")] = true
			}
		}
	}
	return entries
}
