//go:build unix

package test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/yangbridge/yangbridge/internal/localnats"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/internal/testenv/history"
	"github.com/yangbridge/yangbridge/internal/testenv/natscluster"
)

const natsServers = 3

// natsProcess is a NATS server. All its connections go through proxies, which outlast it.
type natsProcess struct {
	*testenv.Process
	node localnats.Node
	// url is empty while it is dead.
	url string
	// routes lead to it from each server, and clients from each gateway.
	routes, clients []*natscluster.Proxy
}

// cluster is three NATS servers, and the gateways that share them.
type cluster struct {
	*testing.T
	run     *history.Run
	rnd     *rand.Rand
	servers [natsServers]*natsProcess

	mu       sync.Mutex // for changes of gateways, and for other goroutines than the test's
	gateways []*clusterGateway
}

type clusterGateway struct {
	*gateway
	name string
	// store is the line of its config, and links its ways to the servers.
	store string
	links []*natscluster.Proxy
}

func startCluster(t *testing.T) *cluster {
	_, err := binary()
	ok(t, err)
	c := &cluster{T: t, run: history.Start(t)}
	c.rnd = c.run.Rand("faults")
	nowhere, err := net.Listen("tcp", "127.0.0.1:0") // so that no server learns a way round the proxies
	ok(t, err)
	t.Cleanup(func() { _ = nowhere.Close() })
	for i := range c.servers {
		s := &natsProcess{node: localnats.Node{Name: fmt.Sprint("nats", i), Dir: t.TempDir(), Advertise: nowhere.Addr().String()}}
		for range c.servers {
			s.routes = append(s.routes, natscluster.NewProxy(t, ""))
		}
		c.servers[i] = s
	}
	for i, s := range c.servers {
		for _, peer := range c.servers {
			s.node.Routes = append(s.node.Routes, peer.routes[i].URL)
		}
		c.startServer(s)
		showLogOnFailure(t, s.node.Name, s.log)
	}
	c.await("a leader of the NATS servers", func() bool {
		return slices.ContainsFunc(c.servers[:], func(s *natsProcess) bool { return len(s.Stderr.Lines("new metadata leader")) > 0 })
	})
	return c
}

func (c *cluster) await(what string, done func() bool) {
	c.Helper()
	testenv.Eventually(c, func() bool {
		if done() {
			return true
		}
		time.Sleep(100 * time.Millisecond) // each look costs a server some work
		return false
	}, func() string { return what })
}

func (c *cluster) startServer(s *natsProcess) {
	c.Helper()
	self, err := os.Executable()
	ok(c, err)
	s.Process = testenv.Start(c, self, s.node.Args()...)
	m := localnats.Listening.FindStringSubmatch(s.Await(&s.Stderr, 1, "nats=nats://")[0])
	s.aim(m[1], m[2])
}

func (s *natsProcess) aim(url, route string) {
	s.url = url
	for _, p := range s.clients {
		p.Aim(url)
	}
	for _, p := range s.routes {
		p.Aim(route)
	}
}

// log has the warnings, and the elections.
func (s *natsProcess) log() string {
	return strings.Join(slices.DeleteFunc(s.Stderr.Lines(), func(line string) bool {
		return strings.Contains(line, "[INF]") && !strings.Contains(line, "leader")
	}), "\n")
}

func (s *natsProcess) kill() {
	s.aim("", "")
	s.Kill()
}

// routesOf returns the proxies between a server and the others.
func (c *cluster) routesOf(i int) []*natscluster.Proxy {
	routes := slices.Clone(c.servers[i].routes)
	for _, peer := range c.servers {
		routes = append(routes, peer.routes[i])
	}
	return routes
}

// partition silences links, and returns the function that heals them. What was sent meanwhile then
// arrives late, or never.
func (c *cluster) partition(links []*natscluster.Proxy) (heal func()) {
	for _, p := range links {
		p.Hold(true, true)
	}
	late := c.rnd.IntN(2) == 0
	return func() {
		for _, p := range links {
			if late {
				p.Hold(false, false)
			} else {
				p.Break()
			}
		}
	}
}

// leaders waits until all replicas are up to date, and returns the servers that lead the log and the values.
func (c *cluster) leaders() (log, values int) {
	c.Helper()
	conn, err := nats.Connect(c.servers[0].url, nats.Timeout(time.Minute), nats.NoReconnect())
	ok(c, err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	ok(c, err)
	c.await("all replicas to be up to date", func() bool {
		ctx, cancel := context.WithTimeout(c.Context(), 5*time.Second)
		defer cancel()
		log, values = -1, -1
		settled := true
		for s := range js.ListStreams(ctx).Info() {
			if s.Cluster == nil {
				continue
			}
			leader := slices.IndexFunc(c.servers[:], func(p *natsProcess) bool { return p.node.Name == s.Cluster.Leader })
			if strings.HasPrefix(s.Config.Name, "KV_") {
				values = leader
			} else {
				log = leader
			}
			settled = settled && len(s.Cluster.Replicas) == natsServers-1 &&
				!slices.ContainsFunc(s.Cluster.Replicas, func(r *jetstream.PeerInfo) bool { return !r.Current })
		}
		return settled && log >= 0 && values >= 0
	})
	return log, values
}

// newGateway returns a gateway that has yet to be started. The settings are further keys of its store.
func (c *cluster) newGateway(settings, config string) *clusterGateway {
	g := &clusterGateway{name: fmt.Sprint("gateway", len(c.gateways))}
	var urls []string
	for _, s := range c.servers {
		p := natscluster.NewProxy(c, s.url)
		s.clients, g.links, urls = append(s.clients, p), append(g.links, p), append(urls, p.URL)
	}
	g.store = fmt.Sprintf("store: {url: %q, replicas: %d, name: %s, %s}\n", strings.Join(urls, ","), natsServers, g.name, settings)
	g.gateway = newGateway(c.T, g.store+config)
	showLogOnFailure(c.T, g.name, g.log)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.gateways = append(c.gateways, g)
	return g
}

// startGateways starts all at once, so that they race to create the store.
func (c *cluster) startGateways() {
	c.Helper()
	for _, g := range c.gateways {
		g.launch()
	}
	for _, g := range c.gateways {
		g.awaitListening()
	}
}

// roaming is a client's choice of any gateway, anew for each connection.
func (c *cluster) roaming(client string) history.Target {
	rnd := c.run.Rand("gateways of " + client)
	return func() string {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.gateways[rnd.IntN(len(c.gateways))].target()
	}
}

// dials reports whether the gateway is running, and has a subscription at a device.
func (g *clusterGateway) dials(device string) bool {
	if g.target() == "" {
		return false
	}
	_, metrics := g.fetch("/metrics")
	return strings.Contains(metrics, fmt.Sprintf("yangbridge_source_connected{device=%q} 1\n", device))
}

// owner waits until just one of the gateways dials a device.
func (c *cluster) owner(device string) *clusterGateway {
	c.Helper()
	var owners []*clusterGateway
	c.await("one owner of "+device, func() bool {
		owners = slices.DeleteFunc(slices.Clone(c.gateways), func(g *clusterGateway) bool { return !g.dials(device) })
		return len(owners) == 1
	})
	return owners[0]
}

// awaitSpread waits until each gateway dials as many of the devices as the others.
func (c *cluster) awaitSpread(devices ...string) {
	c.Helper()
	c.await("the sources to spread evenly", func() bool {
		shares := map[*clusterGateway]int{}
		for _, device := range devices {
			shares[c.owner(device)]++
		}
		return !slices.ContainsFunc(c.gateways, func(g *clusterGateway) bool { return shares[g] != len(devices)/len(c.gateways) })
	})
}

func (c *cluster) awaitReadiness(g *clusterGateway, want int) {
	c.Helper()
	c.await(fmt.Sprint("/readyz of ", g.name, " to give ", want), func() bool {
		status, _ := g.fetch("/readyz")
		return status == want
	})
}
