package test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

// restconfWire follows RFC 8040 and RFC 8650, over HTTP/1.1 for XML and over HTTP/2 for JSON.
type restconfWire struct {
	t                              *testing.T
	ctx                            context.Context
	http                           *http.Client
	root, encoding, user, password string
	events                         *bufio.Reader
}

func restconfDialler(encoding string) func(*testing.T, *bridge, string, string) (client, error) {
	return func(t *testing.T, g *bridge, user, password string) (client, error) {
		transport := &http.Transport{Protocols: new(http.Protocols)}
		transport.Protocols.SetHTTP1(encoding == "xml")
		transport.Protocols.SetUnencryptedHTTP2(encoding == "json")
		t.Cleanup(transport.CloseIdleConnections)
		return yangClient{&restconfWire{
			t: t, ctx: patient(t), http: &http.Client{Transport: transport},
			root: "http://" + g.restconf + "/restconf/", encoding: encoding, user: user, password: password,
		}}, nil
	}
}

func (w *restconfWire) send(method, url, accept string, body *tree) (*http.Response, error) {
	var text string
	if body != nil && w.encoding == "xml" {
		text = body.xml()
	} else if body != nil {
		text = body.json()
	}
	req, err := http.NewRequestWithContext(w.ctx, method, url, strings.NewReader(text))
	ok(w.t, err)
	req.SetBasicAuth(w.user, w.password)
	if req.Header.Set("Accept", accept); body != nil {
		req.Header.Set("Content-Type", "application/yang-data+"+w.encoding)
	}
	return w.http.Do(req)
}

// statusOf has the tables of RFC 8650 section 3.3.
var statusOf = map[string]int{
	"dscp-unavailable": 400, "encoding-unsupported": 400, "filter-unsupported": 400, "insufficient-resources": 409,
	"no-such-subscription": 404, "replay-unsupported": 501, "cant-exclude": 501, "datastore-not-subscribable": 400,
	"no-such-subscription-resync": 404, "on-change-unsupported": 501, "on-change-sync-unsupported": 501,
	"period-unsupported": 400, "update-too-big": 400, "sync-too-big": 400, "unchanging-selection": 500,
}

func (w *restconfWire) exchange(method, path string, body *tree) (*tree, error) {
	mediaType := "application/yang-data+" + w.encoding
	response, err := w.send(method, w.root+path, mediaType, body)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	switch {
	case response.StatusCode == http.StatusUnauthorized:
		return nil, errLogin
	case err != nil || len(text) == 0 && response.StatusCode < 300:
		return new(tree), err
	case response.Header.Get("Content-Type") != mediaType:
		return nil, fmt.Errorf("%s with %v: %s", response.Status, response.Header, text)
	}
	reply, err := parseTree(string(text))
	if err != nil {
		return nil, err
	}
	if want := statusOf[local(reply.values("error-app-tag"))]; want != 0 && want != response.StatusCode || (reply.name == "errors") != (response.StatusCode >= 400) {
		return nil, fmt.Errorf("%s with %s", response.Status, text)
	}
	return reply, nil
}

func (w *restconfWire) rpc(input *tree) (*tree, error) {
	return w.exchange(http.MethodPost, "operations/"+input.module+":"+input.name, branch(input.module+":input", input.children...))
}

func (w *restconfWire) action(id uint32, receiver string) (*tree, error) {
	return w.exchange(http.MethodPost, fmt.Sprintf("data/%s:subscriptions/subscription=%d/receivers/receiver=%s/reset", sn, id, receiver), nil)
}

func (w *restconfWire) get(top string) (*tree, error) {
	return w.exchange(http.MethodGet, "data/"+sn+":"+top, nil)
}

func (w *restconfWire) edit(top string, entry *tree, remove bool) (*tree, error) {
	path := fmt.Sprintf("data/%s:%s/%s=%s", sn, top, entry.name, url.PathEscape(entry.children[0].text))
	if remove {
		return w.exchange(http.MethodDelete, path, nil)
	}
	return w.exchange(http.MethodPut, path, entry)
}

func (w *restconfWire) listen(reply *tree) error {
	response, err := w.send(http.MethodGet, reply.child("uri"), "text/event-stream", nil)
	if err != nil {
		return err
	}
	w.t.Cleanup(func() { _ = response.Body.Close() })
	if w.events = bufio.NewReader(response.Body); response.StatusCode != http.StatusOK {
		text, err := io.ReadAll(w.events)
		if err == nil {
			err = outcome(parseTree(string(text)))
		}
		return fmt.Errorf("the GET gives %s: %w", response.Status, err)
	}
	return nil
}

// notification reads a server-sent event, in which CR ends a line as LF does.
func (w *restconfWire) notification() (*tree, error) {
	var data []string
	for {
		text, err := w.events.ReadString('\n')
		if err != nil {
			return nil, err
		}
		for line := range strings.SplitSeq(strings.TrimSuffix(text[:len(text)-1], "\r"), "\r") {
			if field, value, _ := strings.Cut(line, ":"); field == "data" {
				data = append(data, strings.TrimPrefix(value, " "))
			} else if line == "" && data != nil {
				return parseTree(strings.Join(data, "\n"))
			} else if field != "" {
				return nil, fmt.Errorf("the stream has the line %.100q", line)
			}
		}
	}
}
