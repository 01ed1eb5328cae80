package frontend

import "net/http"

// AnnounceShutdown is for each request to a gateway that is about to stop. It tells the caller to close the
// connection after the response, which HTTP/2 does with GOAWAY. It answers /readyz itself, and reports whether it did.
func AnnounceShutdown(w http.ResponseWriter, r *http.Request) (answered bool) {
	w.Header().Set("Connection", "close")
	if r.URL.Path != "/readyz" || r.Method != http.MethodGet && r.Method != http.MethodHead {
		return false
	}
	setRequestID(w)
	allowWrite(w)
	writeStatus(w, http.StatusServiceUnavailable, "shutting down")
	return true
}
