"""boto3, as the other program that uses a bucket.

It is given the server's URL, key id, secret and region. Each line of input is one call as JSON, and gets one line of
output. Bodies are in base64.
"""

import base64
import hashlib
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

Call = dict[str, Any]


def connect(service: str) -> Any:
    endpoint, key_id, secret, region = sys.argv[1:]
    config = Config(
        s3={"addressing_style": "path"},
        retries={"max_attempts": 2},
        proxies={},
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    return boto3.client(
        service,
        endpoint_url=endpoint,
        aws_access_key_id=key_id,
        aws_secret_access_key=secret,
        region_name=region,
        config=config,
        verify=False,
    )


def answer(client: Any, method: str, arguments: Call) -> Any:
    if method == "keys":
        pages = client.get_paginator("list_objects_v2").paginate(**arguments)
        return [entry["Key"] for page in pages for entry in page.get("Contents", [])]
    if method == "temporary_key":
        role = "arn:aws:iam::123456789012:role/edi"
        key = connect("sts").assume_role(RoleArn=role, RoleSessionName="test")["Credentials"]
        return {**key, "Expiration": key["Expiration"].isoformat()}
    if method == "put_empty":
        with ThreadPoolExecutor(8) as threads:
            bucket = arguments["Bucket"]
            return len(list(threads.map(lambda key: client.put_object(Bucket=bucket, Key=key), arguments["Keys"])))
    if method == "sha256":
        digest = hashlib.sha256()
        for block in client.get_object(**arguments)["Body"].iter_chunks(1 << 20):
            digest.update(block)
        return digest.hexdigest()

    if "Body" in arguments:
        arguments["Body"] = base64.b64decode(arguments["Body"])
    result = getattr(client, method)(**arguments)
    if method == "get_object":
        result["Body"] = base64.b64encode(result["Body"].read()).decode()
    return result


def main() -> None:
    client = connect("s3")
    for line in sys.stdin:
        call = json.loads(line)
        try:
            outcome = {"result": answer(client, call["method"], call["arguments"])}
        except (Boto3Error, BotoCoreError, ClientError) as error:
            outcome = {"error": str(error)}
        print(json.dumps(outcome, default=str), flush=True)


main()
