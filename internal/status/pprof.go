package status

import (
	"fmt"
	"net/http"
	"net/http/pprof"

	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
)

// SetPprof turns /debug/pprof/ on or off. It starts off.
func (s *Server) SetPprof(on bool) { s.pprof.Store(on) }

func (s *Server) routePprof(mux *http.ServeMux) {
	for name, serve := range map[string]http.HandlerFunc{"": pprof.Index, "profile": pprof.Profile, "trace": pprof.Trace} {
		mux.Handle("GET /debug/pprof/"+name, s.api(func(c *call) error {
			switch {
			case !s.pprof.Load():
				return refusal{http.StatusNotFound, fmt.Errorf("profiles are off; set http.pprof to true in the config file, and reload it")}
			case c.rights != nil:
				return snmodel.AccessDenied.Errorf("only the group %s may take profiles", access.AdminGroup)
			}
			serve(c.w, c.r)
			return nil
		}))
	}
}
