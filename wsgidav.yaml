# Serve a drive with either of:
#
#   davs3 serve --config wsgidav.yaml
#   wsgidav --config wsgidav.yaml
#
# Flags beat DAVS3_* environment variables, which beat this file.
# Relative paths start from this file's folder. docs/configuration.md lists every setting.

# Stock wsgidav takes these two from here or from its flags, not from the environment.
host: 127.0.0.1
port: 8080

davs3:
  # s3://bucket, s3://bucket/prefix or a folder. Unset, a folder in your data directory.
  # Credentials come from the usual AWS chain: the environment, ~/.aws, or an instance role.
  # volume: s3://my-bucket/drive

  # The S3 server, if it is not AWS.
  # endpoint_url: http://127.0.0.1:8333

  # A promise that no other process writes, for stores that ignore conditional PUT.
  single_server: false

  # The page cache. It can be deleted at any time.
  # cache_dir: ~/.cache/davs3
  cache_size: 10GiB

  # With neither of these two, the first run makes a login and prints it.
  # user: alice        # the password comes from DAVS3_PASSWORD
  # anonymous: true

  read_only: false

# The rest tells stock wsgidav where davs3 is. Leave it as it stands.
provider_mapping:
  "/":
    class: davs3.app.provider
    args: ["${application}"]
middleware_stack:
  - davs3.app.Middleware
hotfixes:
  re_encode_path_info: false  # davs3 decodes paths itself, and says what is wrong with a bad one
verbose: 2
server_args:
  timeout: 60
  shutdown_timeout: 30
  request_queue_size: 128
