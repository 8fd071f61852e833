"""Words, their clips, and speaker profiles."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "harken_words",
        sa.Column("speaker", sa.String(200), primary_key=True),
        sa.Column("word", sa.String(200), primary_key=True),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("model_name", sa.Text, nullable=False),
        sa.Column("phones", sa.JSON, nullable=False),
        sa.Column("baseforms", sa.Text, nullable=False),
    )
    op.create_table(
        "harken_clips",
        sa.Column("speaker", sa.String(200), primary_key=True),
        sa.Column("word", sa.String(200), primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("audio", sa.LargeBinary, nullable=False),
        sa.ForeignKeyConstraint(
            ["speaker", "word"],
            ["harken_words.speaker", "harken_words.word"],
            name="harken_clips_word",
            ondelete="CASCADE",
        ),
    )
    op.create_table(
        "harken_profiles",
        sa.Column("speaker", sa.String(200), primary_key=True),
        sa.Column("model", sa.String(200), primary_key=True),
        sa.Column("model_name", sa.Text, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    table = op.create_table("harken_revision", sa.Column("words", sa.BigInteger, nullable=False))
    op.bulk_insert(table, [{"words": 0}])
