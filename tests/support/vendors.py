"""A real broker under vendors' topic policies. It needs javac, so only tests/extended may use it.

A topic gets the policy that its name begins with, so one broker serves as every vendor:

    with vendor_kafka(tmp_path) as kafka:
        Service(kafka.bootstrap_servers, f"confluent-{name}", tmp_path)

confluent     Confluent Cloud: no segment.bytes under 50 MiB, and no min.cleanable.dirty.ratio
serverless    MSK Serverless: seven keys, and no others
nameless      refuses three keys that only tune, with other error codes and without naming them
insistent     refuses segment.ms, and any topic that does not set min.insync.replicas
uncompacted   refuses compaction
expiring      refuses unlimited retention
"""

import subprocess
from pathlib import Path

from coca_stream.local.runtime import find_jars
from tests.support.brokers import fast_kafka


def with_plugin(name, jars, folder):
    """The class path of the jars in a folder and of java/NAME.java, which is compiled into `folder`."""
    source = Path(__file__).with_name("java") / f"{name}.java"
    javac = ["javac", "-J-XX:TieredStopAtLevel=1", "-proc:none", "--release", "17"]
    subprocess.run([*javac, "-cp", jars / "*", "-d", folder / "classes", source], check=True)
    return [jars / "*", folder / "classes"]


def vendor_kafka(folder, properties=None, **options):
    """A `LocalKafka`, yet to be entered, which can be killed and started like any other."""
    policy = {"create.topic.policy.class.name": "VendorPolicy", "auto.create.topics.enable": False}
    class_path = with_plugin("VendorPolicy", find_jars(), folder)
    return fast_kafka(properties=policy | (properties or {}), class_path=class_path, **options)
