# Dynamic configuration for Traefik 3. Replace keyward.example.com, the router's host and the address of your API.
# Set KEYWARD_PROXY_KEY in Traefik's environment to a key with the scope Keys.Verify.
# Traefik passes the client's User-Agent on to Keyward, and Cloudflare refuses some, such as Python-urllib.
# Turn off Browser Integrity Check for Keyward's host.
http:
  routers:
    api:
      rule: Host(`api.example.com`)
      service: api
      middlewares: [keyward-question, keyward, keyward-tidy]

  services:
    api:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000

  middlewares:
    keyward-question:
      headers:
        customRequestHeaders:
          X-Keyward-Proxy-Key: '{{ env "KEYWARD_PROXY_KEY" }}'
          # Traefik cannot put the client's address in a header of our choosing. This value tells
          # Keyward to take the last entry of X-Forwarded-For that is not this proxy's own.
          X-Keyward-Client-IP: x-forwarded-for
          CF-Connecting-IP: ""

    keyward:
      forwardAuth:
        address: https://keyward.example.com/keyward/forward-auth
        # Traefik then writes X-Forwarded-For, -Method and -Uri itself, whatever the client sent.
        trustForwardHeader: false
        # Removes every header that matches, the proxy's key included, then copies those that Keyward sent.
        authResponseHeadersRegex: (?i)^X[-_]Keyward[-_]

    keyward-tidy:
      headers:
        customRequestHeaders:
          X-API-Key: ""
          X-Master-Key: ""
          X-HTTP-Method-Override: ""
          X-HTTP-Method: ""
          X-Method-Override: ""
