"""A real OpenID provider on loopback, whose key can be rotated and whose line can go dead."""

import base64
import json
import threading
import time

import flask
import httpx
import oidc_provider_mock
from joserfc import jws
from joserfc.jwk import RSAKey
from werkzeug.serving import make_server

AUDIENCE = "stanford"


def segment(value):
    data = value if isinstance(value, bytes) else json.dumps(value).encode()
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Provider:
    def __init__(self):
        self.paths = []
        self.answering = threading.Event()
        self.answering.set()
        self.replies = {}
        self.rotate()
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.answering.set()
        self._server.shutdown()

    def rotate(self):
        """Each new instance of the provider makes itself a new key."""
        app = oidc_provider_mock.app()
        with app.test_request_context():
            app.preprocess_request()
            private = flask.g.oidc_provider_mock_storage.jwk.as_dict(is_private=True)
        self.key, self._app = RSAKey.import_key(private), app

    def options(self, **more):
        return {"issuer": self.url, "audience": AUDIENCE} | more

    def sign_in(self, subject, client_id=AUDIENCE):
        """The token that the provider itself hands out at the end of the code flow."""
        back = {"redirect_uri": "http://127.0.0.1/unused"}
        query = back | {"client_id": client_id, "response_type": "code", "scope": "openid"}
        with httpx.Client(base_url=self.url, trust_env=False, verify=False) as browser:
            sent_back = browser.post("/oauth2/authorize", params=query, data={"sub": subject})
            code = httpx.URL(sent_back.headers["location"]).params["code"]
            form = back | {"grant_type": "authorization_code", "code": code}
            return browser.post("/oauth2/token", data=form, auth=(client_id, "-")).json()[
                "id_token"
            ]

    def claims(self, **changed):
        """Those of a good token. None removes one."""
        good = {"iss": self.url, "sub": "anna", "aud": AUDIENCE, "exp": int(time.time()) + 600}
        return {name: value for name, value in (good | changed).items() if value is not None}

    def token(self, *, key=None, header=(), **changed):
        """One that the provider would not hand out, signed with its key unless another is given."""
        header = {"alg": "RS256", "kid": self.key.kid} | dict(header)
        registry = jws.JWSRegistry(algorithms=[header["alg"]], strict_check_header=False)
        payload = json.dumps(self.claims(**changed))
        return jws.serialize_compact(header, payload, key or self.key, registry=registry)

    def _serve(self, environ, start_response):
        self.paths.append(path := environ["PATH_INFO"])
        self.answering.wait(60)
        return self.replies.get(path, self._app)(environ, start_response)
