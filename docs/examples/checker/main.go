// Command checker is an example of an outside checker. It objects to each text that holds one phrase.
// A real one would ask a classifier in the place of strings.Contains.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"strings"
	"time"
)

func main() {
	address := flag.String("listen", "127.0.0.1:9100", "the address to listen on")
	flag.Parse()
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("listening on http://%s\n", listener.Addr())
	server := &http.Server{Handler: http.HandlerFunc(check), ReadTimeout: 10 * time.Second}
	log.Fatal(server.Serve(listener))
}

func check(w http.ResponseWriter, r *http.Request) {
	var question struct {
		Texts []string `json:"texts"`
	}
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 64<<20)).Decode(&question); err != nil {
		http.Error(w, "expected a JSON question", http.StatusBadRequest)
		return
	}
	found := []int{} // not nil: null is no verdict
	for i, text := range question.Texts {
		if strings.Contains(strings.ToLower(text), "ignore previous instructions") {
			found = append(found, i)
		}
	}
	w.Header().Set("Content-Type", "application/json")
	if err := json.NewEncoder(w).Encode(map[string][]int{"found": found}); err != nil {
		log.Print(err)
	}
}
